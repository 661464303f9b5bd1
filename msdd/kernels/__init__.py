"""Compiled loops over plain arrays. Nothing here imports from the rest of msdd.

Numba keys its cache on the file that defines a kernel, not on the files of the kernels that it
calls. After editing a file that others import, delete this folder's `__pycache__`.
"""
