"""The elastic net: a lasso whose ridge term spreads weight over similar donors."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from scdask.methods._shared.penalised import Penalised
from scdask.methods.options import require


@dataclass(frozen=True, kw_only=True)
class ElasticNet(Penalised):
    """The lasso with the penalty ``l1_ratio * sum(|w|) + (1 - l1_ratio) / 2 * sum(w^2)``.

    Parameters
    ----------
    l1_ratio : float or "cv"
        Above 0 and at most 1, which is the lasso. Cross-validation tries 0.1, 0.5, 0.9 and 1.
    penalty, folds, split, standardize, patience
        As for `Lasso`. Where the penalty is cross-validated, ``standardize`` scales the target
        too, so that the mix of the two terms does not depend on the outcome's unit.
    """

    name: ClassVar[str] = "enet"

    l1_ratio: float | Literal["cv"] = 0.5

    @property
    def _l1_ratios(self) -> tuple[float, ...]:
        return (1.0, 0.9, 0.5, 0.1) if self.l1_ratio == "cv" else (self.l1_ratio,)

    def check_options(self) -> None:
        super().check_options()
        valid = self.l1_ratio == "cv" or 0 < self.l1_ratio <= 1
        require(valid, self, "l1_ratio", "cv, or above 0 (which is ridge) and at most 1")
