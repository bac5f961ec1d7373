"""Units that are sums or means of other units, such as a region's row in a table of stores.

As a donor, such a unit holds a part of the very effect that is to be measured.
"""

from functools import cached_property

import numpy as np

from scdask._arrays import Floats, Mask
from scdask.design.aggregates.search import find_aggregates


class Aggregates:
    """Those of one product, looked for when first needed. Masks run over its units."""

    def __init__(self, outcome: Floats) -> None:
        self._outcome = outcome

    @cached_property
    def _found(self) -> tuple[list[int], list[int]]:
        with np.errstate(all="ignore"):
            return find_aggregates(self._outcome)

    @cached_property
    def certain(self) -> Mask:
        return self._mask(self._found[0])

    @cached_property
    def likely(self) -> Mask:
        return self._mask(self._found[1])

    def _mask(self, units: list[int]) -> Mask:
        found = np.zeros(len(self._outcome), bool)
        found[units] = True
        return found
