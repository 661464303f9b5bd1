"""The PETSc PC, its options, the rules of the Krylov method, and the objects' lifetimes."""

# PETSc's wheel finds the MPI library only once mpi4py has loaded it.
from mpi4py import MPI  # noqa: F401
