"""The conic method on a standard form with semidefinite cones, called blocks here.

A block's slack S = b − Ax and multiplier Z never enter the KKT system. The step in Z is

    dZ = R − (U·dS·V + V·dS·U)/2

so eliminating it adds the Schur complement Mᵢⱼ = ⟨Aᵢ, UAⱼV⟩ to P. The form first goes through
`reductions`. An iteration is `step`, on `scaling` and `newton`, which factorises P + M by one of
the `systems`. The residuals, the stopping rules and the verdicts are the conic method's own.
"""
