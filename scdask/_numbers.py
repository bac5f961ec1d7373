"""Whole numbers, however they are written."""

from numbers import Integral, Real


def is_whole(value: object) -> bool:
    """True of 1000, 1000.0 and 1e3, but not of True."""
    if isinstance(value, Integral):
        return not isinstance(value, bool)
    return isinstance(value, Real) and float(value).is_integer()
