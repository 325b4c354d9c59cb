"""The limits of float64."""

# The spacing of its numbers at 1.
EPSILON = 2.0**-52
# Near the least normal one. It guards a division.
TINY = 1e-300
