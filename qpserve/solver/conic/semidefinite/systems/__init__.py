"""The Schur complement, and the factorisations of the Newton system with it."""
