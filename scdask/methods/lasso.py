"""The lasso: a sparse regression on the donors."""

from dataclasses import dataclass
from typing import ClassVar

from scdask.methods._shared.penalised import Penalised


@dataclass(frozen=True, kw_only=True)
class Lasso(Penalised):
    """Minimise ``mean squared gap / 2 + penalty * sum(|weights|)``, with an intercept.

    Parameters
    ----------
    penalty : float or "cv"
        scikit-learn's ``alpha``. Cross-validation tries 100 log-spaced values, from the
        smallest that leaves every weight zero down to a thousandth of it.
    folds : int or "loo"
        The number of folds, or one for each period.
    split : {"blocks", "random", "rolling"}
        Hold out runs of periods, periods at random, or runs that follow the training periods.
    standardize : bool
        Penalise the weights of donors scaled to unit variance over the fitted periods.
    patience : int or None
        Stop the search once this many penalties in a row bring no lower held-out error,
        unless the error is falling again or the folds' fits average fewer than twice this many
        donors. None tries all the penalties.
    """

    name: ClassVar[str] = "lasso"

    @property
    def _l1_ratios(self) -> tuple[float, ...]:
        return (1.0,)
