"""Prepares a model for a method.

`convexity` checks that it is convex. `presolve`, `least_squares` and `quadratic_cones` are
reformulations, whose interface is in `reformulation`. `assembly` builds the KKT matrix,
`equilibration` scales it, and `scaled_system` combines the two. `diagnosis` tests for infeasibility
and unboundedness with the models in `auxiliary`.
"""
