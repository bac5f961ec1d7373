"""How kernels are compiled.

`jit` compiles and caches what Python calls. `steps`, `routines`, `lanes` and `vectors` are for the
parts of large kernels.
"""
