"""What goes before a method: the check of convexity, reformulations and auxiliary models."""
