"""The checks for a problem that is not convex."""
