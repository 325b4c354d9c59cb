"""The KKT matrix, and the one solver that factorises it, solves with it and refines."""
