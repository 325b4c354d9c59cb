"""The textbook methods, and the code that they share.

    gradient              gradient descent and conjugate gradients, without constraints
    projected_gradient    constant and spectral steps, on a box or a simplex
    mpgp                  Dostál's proportioning, on a box
    penalty, smale        the quadratic penalty and the augmented Lagrangian
    dual_ascent           Uzawa's method
    primal_dual, barrier  path following, driven by `central_path`
    ellipsoid             central cuts

`descent` drives the methods in the first three lines, and `progress` logs and tests iterates.
`standard_form` and `singleton_rows` rewrite the model. `quadratic`, `projections`, `step_rules` and
`kkt` hold the shared arithmetic. `convexity` and `certificates` check P and build certificates
without a factorisation.

The methods run with NumPy's warnings off, because verification rejects any value that overflowed. A
constant that names no source is empirical, and the problems of tests/methods/ exercise it.
"""
