"""Internal: numba loops on plain arrays."""
