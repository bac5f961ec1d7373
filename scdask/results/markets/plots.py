"""The power of the best designs, against the lift or against the budget that buys it."""

import pandas as pd
from matplotlib.axes import Axes

from scdask._errors import InputError
from scdask.results.markets.view import DesignView
from scdask.results.plots import power


def draw(ax: Axes | None, view: DesignView, kind: str) -> Axes:
    if kind not in ("lift", "budget"):
        raise InputError(f"There is no plot {kind!r} of designs. Choose lift or budget.")
    if kind == "budget" and not view.has_costs:
        raise InputError("A plot of budgets needs a search with cost_per_unit=.")
    curves = [
        power.Curve(
            view.name(row),
            _banded(view.points(row), row["rank"] == 1).sort_values(kind),
            row["detectable_lift" if kind == "lift" else "budget"],
        )
        for _, row in view.summary.iloc[: power.MOST_CURVES].iterrows()
    ]
    return power.draw_curves(ax, curves, view.request["target"], f"Power by {kind}", x=kind)


def _banded(points: pd.DataFrame, is_best: bool) -> pd.DataFrame:
    """The designs lie close together, so only the best shows its error."""
    return points if is_best else points.assign(power_se=0.0)
