"""The part of a request that decides which periods and donors a study gets."""

from collections.abc import Sequence
from dataclasses import dataclass

from scdask._arrays import Ints, Mask
from scdask._options import Missing, Transform
from scdask.panel.model import PRICES


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Periods are positions in the panel's calendar, and units are its rows."""

    eligible: Mask
    """(units,) who may be a donor, by --donor and --exclude."""
    are_named: bool = False
    """Whether --donor names them. Then even a sum of other units stays."""
    groups: Ints | None = None
    """(units,) units with the same number spill over on each other."""
    fit_start: int = 0
    fit_end: int | None = None
    horizon: int | None = None
    missing: Missing = "auto"
    transform: Transform = "none"
    skip_earlier: bool = False
    steady_prices: bool = False
    """Whether a donor must keep its regular price through the treated window."""
    promoted: Sequence[str] = ()
    """The variables that mark a promotion, which such a donor may not have either."""
    max_placebos: int | None = None
    together: bool = False
    own_placebos: bool = False
    seed: int = 0

    @property
    def variables(self) -> tuple[str, ...]:
        """What has to be read beside the outcome."""
        return (*PRICES, *self.promoted) if self.steady_prices else ()

    def fit_span(self, start: int) -> slice:
        """The periods that may be fitted for a treatment that begins at `start`."""
        stop = start if self.fit_end is None else min(start, self.fit_end + 1)
        return slice(self.fit_start, max(self.fit_start, stop))
