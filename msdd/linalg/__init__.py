"""Sparse products, orderings, local and direct factors, and rounding."""

# PETSc's wheel finds the MPI library only once mpi4py has loaded it.
from mpi4py import MPI  # noqa: F401
