"""Reformulations that keep every feasible point and its objective.

Those that add variables put them after the caller's.

formulation  the steps that precede every search, and semi-continuous variables
bounds       bounds that the rows imply
convexify    a convex problem from one that is convex once its binaries are fixed
on_off       variables that a binary switches off: big-M rows and the perspective
diagonal     the largest diagonal that can be subtracted from a semidefinite matrix
projection   a relaxation without the binaries that only switch a variable
condense     elimination of continuous variables by the equalities
"""
