"""Ways to a smaller form with blocks, each with its way back."""
