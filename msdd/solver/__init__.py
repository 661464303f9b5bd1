"""Levels, smoothers, cycles, the PETSc preconditioner, its options and the report."""
