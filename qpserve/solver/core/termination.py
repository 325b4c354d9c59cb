"""What the stopping tests of the interior-point and conic loops share."""

# The scaled problem must be solved to ten times the tolerances, or small units would pass any
# absolute tolerance.
SCALED_LENIENCY = 10.0
# The gap's scale is the objective, but at least this share of it without its constant. Tuned on
# Maros-Mészáros.
LEAST_OBJECTIVE_SHARE = 1e-4
