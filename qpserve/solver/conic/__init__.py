"""The conic method: a homogeneous embedding with a quadratic objective (Goulart and Chen, 2024).

Every model is first put in the standard form

    minimise ½ xᵀPx + qᵀx   subject to   Ax + s = b,   s in K

The method follows the central path of sᵀz = τκ = 0 towards a point where these residuals vanish:

    r_x = Px + Aᵀz + qτ        r_z = Ax + s − bτ        r_τ = κ + qᵀx + bᵀz + xᵀPx/τ

If τ stays positive, (x, z)/τ is a solution. If κ does, z or x is a certificate.

`method` is the entry point, and makes one or more passes with `attempt`. A pass builds a `form`
with `standard_form`. `embedding` scales it with `equilibration`, allocates a `workspace`, and runs
the compiled `loop`, which alternates `step` and `residuals`. A step solves the `newton` system,
whose matrix `pattern` lays out and `kkt` fills. `cones` has the operations of each cone, and
`semidefinite` takes the place of `embedding` for problems with semidefinite cones.
"""
