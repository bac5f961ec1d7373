"""The sampler of the structural time-series models.

These kernels call each other across files, and numba dates a cached kernel by its own file alone:
after an edit here, delete this folder's ``__pycache__``.
"""
