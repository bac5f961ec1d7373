"""Internal: numba loops on plain arrays.

`jit` compiles and caches what Python calls. `steps`, `routines` and `lanes` are for the parts of
large kernels.
"""
