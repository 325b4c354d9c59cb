"""Local minima of problems that are not convex, and global ones where theory gives them.

`method` runs the starts. Each goes through `minimum`: descent over the linear constraints, inside
an augmented Lagrangian of the quadratic ones, and Newton's method to polish.
"""
