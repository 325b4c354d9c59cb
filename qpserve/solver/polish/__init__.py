"""The polish: from a guess, it pivots to the right working set and refines x to its last digit.

`method` drives it through the precisions in `stages`. `refinement` solves one working set, `pivots`
changes the set, and `error` estimates the error in x, all in the memory of `workspace`.
`candidates` keeps the best point, and `gap_closing` cancels a gap that is only rounding.
"""
