"""The dual active-set method of Goldfarb and Idnani (1983), on dense matrices.

- workspace: what is kept, and the symbols
- projection: products with J, and the test for a dependent row
- working_set: the updates of J and R
- start: factors computed afresh, and the minimiser on a working set
- guesses: the working set of a cold start, or one that is handed over
- pivots: adding a violated constraint, and dropping one of the wrong sign
- rounds: iterative refinement, which is also the proximal iteration for a singular P
- proximal: flat directions, rays and uniqueness
- loop: the order of these steps, and the log
- engine: set up, update, solve; save and restore a working set
- solver: the engine as Python holds it
"""
