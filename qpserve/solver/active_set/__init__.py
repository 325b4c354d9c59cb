"""The dual active-set method of Goldfarb and Idnani (1983), on dense matrices.

- workspace: the memory that is kept, and the symbols
- working_set: products with J, the test for a dependent row, and the updates of J and R
- start: the first working set, its factors, and the minimiser on it
- pivots: adding a violated constraint, and dropping one whose multiplier has the wrong sign
- rounds: iterative refinement and the proximal iteration; flat directions, rays and uniqueness
- engine: the compiled entries to set up, update and solve; the main loop and its log
- solver: the engine as Python holds it, and whether it suits a problem
- method: from the engine's report to a claim
"""
