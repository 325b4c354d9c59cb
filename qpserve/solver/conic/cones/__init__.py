"""The cones of the conic method.

A slack s lies in a cone K and its multiplier z in the dual cone. F is the dual cone's barrier, of
degree ν, and s̃ = −∇F(z). The central path is s = μs̃. Every cone provides the same operations:

    centre        the point e with e = −∇F(e), which lies in both cones
    scale         a matrix H ≻ 0 with Hz = s, so that a step solves H·dz + ds = −d
    correct       d = s − σμs̃ + (the second-order term of an earlier step)
    step_length   how far s and z can move and stay inside
    centrality    the least local measure of sᵀz/ν, to compare with μ

`nonnegative`, `rotated` and `nonsymmetric` implement them. The last serves the `exponential` and
`power` cones, whose shared arithmetic is in `barriers`. `product` applies an operation to every
cone in turn, and `layout` defines the arguments. A second-order cone is a rotated one in other
coordinates, and has no module of its own.
"""
