"""Rewritings that keep every feasible point and its objective. Those that add variables put them
after the caller's."""
