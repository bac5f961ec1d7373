"""Internal: numba loops on plain arrays.

Kernels that call each other share a file, because numba's cache notices edits to one file only.
"""
