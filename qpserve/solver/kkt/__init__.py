"""The KKT matrix, and the one solver that factorises it, solves with it and refines.

matrix, quadratic_rows   a presolved model as the matrix K
solver                   the solver, as the compiled methods call it
precision                its switch between float64 and double-double
refined                  the same solver as a Python class
null_space               a Hessian on the null space of a Jacobian, for the local methods
"""
