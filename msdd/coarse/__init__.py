"""Partitions of unity, m-forms, eigensolvers, mode selection and prolongation."""
