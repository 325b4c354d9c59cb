"""What every method shares: the model, the claim, limits, the log, the table of methods."""
