"""What every stage shares: the model, the claim, the run, tolerances and the table of methods."""
