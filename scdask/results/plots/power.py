"""Power curves."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from scdask.results.plots import style
from scdask.results.plots.style import Look, plain

_KEYS = ["product", "unit", "length", "method"]
_PREFIXES = {"product": "product ", "length": "length "}  # or numbers would be taken for units
_MOST_CURVES = 6
_CERTAIN = 0.98  # beyond this power, curves have nothing more to show


def draw(ax: Axes | None, candidates: pd.DataFrame, curves: pd.DataFrame, target: float) -> Axes:
    """The curves of the best-ranked rows of a summary, with a marker at each detectable lift."""
    ax = style.given_or_new(ax)
    best = candidates.sort_values(["rank", "detectable_lift"], key=abs).iloc[:_MOST_CURVES]
    named = [name for name in _KEYS if name == "unit" or best[name].nunique() > 1]
    room = 14 if best["unit"].nunique() > 1 else 32  # letters of a key in the legend
    ax.set_ylim(0, 1.02)
    ax.axhline(target, color=style.MUTED, linewidth=0.8, linestyle=(0, (2, 2)))

    shown = best[_KEYS].reset_index().merge(curves)
    for number, (index, row) in enumerate(best.iterrows()):
        curve, look = shown[shown["index"] == index], Look(number)
        lift, power, error = (curve[name].to_numpy() for name in ("lift", "power", "power_se"))
        style.band(ax, lift, power - error, power + error, look, None)
        if np.isfinite(detectable := row["detectable_lift"]):
            at = np.searchsorted(lift, detectable)
            lift, power = np.insert(lift, at, detectable), np.insert(power, at, target)
            ax.plot(detectable, target, **look.point)
        parts = (_PREFIXES.get(key, "") + plain(row[key], room) for key in named)
        ax.plot(lift, power, **look.line, label=", ".join(parts))

    ax.set_xlim(style.limits([0], _telling(shown), best["detectable_lift"]))
    style.numbers(ax.xaxis, percent=True)
    style.numbers(ax.yaxis, percent=True)
    title = "Power" if len(best) == len(candidates) else "Power of the best candidates"
    style.finish(ax, title, x="lift", y="chance of detection, ± 1 standard error")
    return ax


def _telling(curves: pd.DataFrame) -> np.ndarray:
    """The lifts at which some curve is still rising, and their neighbours."""
    rising = curves.groupby("lift")["power"].min() < _CERTAIN
    near = rising | rising.shift(1, fill_value=False) | rising.shift(-1, fill_value=False)
    return np.asarray(rising.index[near] if rising.any() else rising.index)
