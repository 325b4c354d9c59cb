"""The checks for a model with cones."""
