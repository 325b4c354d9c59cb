"""The conic method on a standard form with semidefinite cones, called blocks here.

A block's slack S = b − Ax and multiplier Z never enter the KKT system. The step in Z is

    dZ = R − (U·dS·V + V·dS·U)/2

so eliminating it adds the Schur complement Mᵢⱼ = ⟨Aᵢ, UAⱼV⟩ to P. The residuals and the stopping
rules are those of the conic method.

`embedding` drives the solve. It shrinks the form with `reductions`, and scales it with `pattern`.
`setup` chooses how to factorise P + M: `dense_system`, `sparse_system` or `orthogonal_system`.
`schur` computes M, and `penalty` keeps the variables of a cost ‖X − C‖² out of it. An iteration is
in `step`, which uses `scaling` for U and V, `newton` for the direction and `lanczos` for the step
length. `blocks` and `forms` hold the shared operations on matrices and on forms.
"""
