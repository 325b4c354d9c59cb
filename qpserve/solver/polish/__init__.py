"""The exact polish: from a guess, pivot to the right working set and refine x to its last digit."""
