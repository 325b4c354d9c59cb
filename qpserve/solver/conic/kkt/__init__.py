"""The linear algebra of a step: the KKT matrix, and the Newton system solved through it."""
