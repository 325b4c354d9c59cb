"""Turns a verdict into the caller's `Solution`.

`solution` builds it, and `deferred` builds it lazily for the dense engine. `messages` words it, and
`convergence` estimates the rate from the log. `conflict` and `extreme_rays` reduce a certificate of
infeasibility to an irreducible set of constraints.
"""
