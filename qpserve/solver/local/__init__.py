"""Local minima of problems that are not convex, and global ones where theory gives them.

method        the entry point, which runs the starts and keeps the best result
form          the model scaled to units of about one
minimum       from one start to one local minimum, ending with the polish
lagrangian    the augmented Lagrangian of the quadratic constraints
descent       minimisation of that function over the linear constraints
walk          the current iterate, with its line searches, log and limits
polyhedron    the linear constraints and bounds, and projection onto them
rays          rays that prove a problem unbounded
trust_region  the global minimum over one ellipsoid
relaxation    a lower bound from Shor's semidefinite relaxation
"""
