"""A result as the plain text that the command prints."""

from collections.abc import Iterator, Mapping

import pandas as pd

from scdask._errors import counted, listing
from scdask._wording import worded
from scdask.inference.placebo_test import rejects
from scdask.results.layout import WIDTH, Columns, chance, grid, number, percent, wrapped
from scdask.results.remarks import counted_doubts, counted_failures, doubt_lines, records_line
from scdask.results.schema import OK
from scdask.results.text import period_text
from scdask.results.view import RunView

_MOST_ROWS = 30  # beyond this, an overview and the leading studies
_LEADING = 10


def render(view: RunView) -> str:
    summary, level = view.summary, view.request["level"]
    is_short = len(summary) <= _MOST_ROWS
    title, *blocks = _studies(summary, level) if is_short else _overview(summary, level)
    if view.tables.has("checks") and is_short:
        blocks.append(_checks(view.tables["checks"]))
    if view.tables.has("pooled") and view.manifest.complete:
        blocks.append(_pooled(view, level))
    return "\n\n".join(filter(None, [title, _doubts(view), *blocks, _records(view)]))


def remarks(view: RunView) -> str:
    """What `render` says beside the numbers."""
    return "\n".join(filter(None, [_doubts(view), _records(view)]))


def _doubts(view: RunView) -> str:
    """Failures and doubts: in words for a few rows, and counted for many."""
    summary = view.summary
    if len(summary) > _MOST_ROWS:
        return doubt_lines(
            [*counted_failures(summary["status"]), *counted_doubts(summary["flags"])]
        )
    if (summary["status"] == OK).all() and (summary["flags"] == "").all():
        return ""
    return _named_remarks(view.remarks(doubts=True), _keys(summary)[0])


def _records(view: RunView) -> str:
    if (view.summary["warnings"] == "").all():
        return ""
    if len(view.summary) > _MOST_ROWS:  # not worth reading every part
        return records_line()
    codes = view.notes.loc[~view.notes["is_doubt"], "code"].unique().tolist()
    return records_line(codes) if codes else ""


def _keys(rows: pd.DataFrame) -> tuple[dict[str, list[str]], dict[str, str]]:
    """The keys that tell the rows apart, and those that all of them share."""
    keys = {name: rows[name].tolist() for name in ("product", "unit", "method")}
    keys |= {name: period_text(rows[name]).tolist() for name in ("start", "end")}
    shared = {name: values[0] for name, values in keys.items() if len(set(values)) == 1}
    order = ["product", "unit", "start", "method"]
    if "start" in shared:
        order.insert(3, "end")
    varying = {name: keys[name] for name in order if name not in shared}
    return varying or {"method": keys["method"]}, shared


def _intervals(rows: pd.DataFrame, lower: str = "lower", upper: str = "upper") -> list[str]:
    return [
        "-" if pd.isna(low) else f"[{number(low)}, {number(high)}]"
        for low, high in zip(rows[lower], rows[upper], strict=True)
    ]


def _effects(rows: pd.DataFrame, labels: Columns, level: float, extra: Columns) -> str:
    """Columns give way from the least important until the labels have room."""
    columns = {
        "effect": [*map(number, rows["effect"])],
        "relative": [*map(percent, rows["relative"])],
        f"{100 * level:g}% interval": _intervals(rows),
        "p": [*map(chance, rows["p_value"])],
        **extra,
    }

    def width(of: Columns, most: int) -> int:
        return sum(2 + min(most, max(map(len, [name, *cells]))) for name, cells in of.items())

    for name in ("pre RMSPE", "cumulative", "larger", "relative"):
        if width(labels, 18) + width(columns, WIDTH) - 2 > WIDTH:
            columns.pop(name, None)
    return grid({**labels, **columns}, labels=len(labels))


def _studies(rows: pd.DataFrame, level: float) -> Iterator[str]:
    labels, shared = _keys(rows)
    yield _title(rows, labels, shared)
    larger = [
        "-" if pd.isna(count) else f"{count}/{total}"
        for count, total in zip(rows["n_larger"], rows["n_placebos"], strict=True)
    ]
    extra = {"larger": larger, "cumulative": [*map(number, rows["cumulative"])]}
    yield _effects(rows, labels, level, extra | {"pre RMSPE": [*map(number, rows["pre_rmspe"])]})
    yield wrapped(
        "effect: observed minus counterfactual, per treated period. p: the placebo test. "
        "larger: placebos with a larger effect."
    )
    for kind, p_name, p_column in (
        ("conformal", "conformal p", "p_conformal"),
        ("credible", "tail area", "tail_area"),
    ):
        if p_column in rows and (has := rows[p_column].notna().to_numpy()).any():
            own = {name: pd.Series(cells)[has].tolist() for name, cells in labels.items()}
            found = {
                f"{100 * level:g}% {kind} interval": _intervals(
                    rows[has], f"{kind}_lower", f"{kind}_upper"
                ),
                p_name: [*map(chance, rows[p_column][has])],
            }
            yield grid(own | found, labels=len(own))


def _title(rows: pd.DataFrame, labels: Columns, shared: Mapping[str, str]) -> str:
    n_studies = len(rows.drop_duplicates(["product", "unit", "start", "end"]))
    parts = [shared["unit"] if n_studies == 1 else counted(n_studies, "study")]
    if n_studies > 1 and "unit" in shared:
        parts.append(f"unit {shared['unit']}")
    if shared.get("product"):
        parts.append(f"product {shared['product']}")
    if "start" in shared and "end" in shared:
        parts.append(f"{shared['start']} to {shared['end']}")
    if "method" not in labels:
        parts.append(shared["method"])
    sizes = rows.loc[rows["status"] == OK, ["n_pre", "n_post", "n_donors"]].drop_duplicates()
    if len(sizes) != 1:
        return wrapped(", ".join(parts))
    n_pre, n_post, n_donors = sizes.iloc[0]
    counts = (
        f"{n_pre:,} fitted and {counted(n_post, 'treated period')}, {counted(n_donors, 'donor')}"
    )
    return f"{wrapped(', '.join(parts))}\n{counts}"


def _named_remarks(concerned: Mapping[str, list[int]], labels: Columns) -> str:
    """Each remark once, with the rows that it concerns unless it concerns all."""
    names = [" ".join(filter(None, parts)) for parts in zip(*labels.values(), strict=True)]
    return doubt_lines(
        [
            text if len(rows) == len(names) else f"{listing([names[at] for at in rows], 3)}: {text}"
            for text, rows in concerned.items()
        ]
    )


def _overview(summary: pd.DataFrame, level: float) -> Iterator[str]:
    fitted = summary["status"] == OK
    by_method = summary.assign(
        fitted=fitted,
        positive=summary["effect"] > 0,
        rejected=rejects(summary["p_value"], level),
        found=rejects(summary["q_value"], level),
    ).groupby("method", sort=False)
    totals = by_method[["fitted", "positive", "rejected", "found"]].sum()
    headers = ["estimated", "positive", f"p <= {1 - level:.3g}", f"q <= {1 - level:.3g}"]
    counts = {
        head: [f"{n:,}" for n in totals[name]] for head, name in zip(headers, totals, strict=True)
    }
    median = {"median lift": [*map(percent, by_method["relative"].median())]}
    n_products = summary["product"].nunique()
    of_products = f" of {counted(n_products, 'product')}" if n_products > 1 else ""
    yield counted(int(by_method.size().max()), "study") + of_products
    yield grid({"method": list(totals.index)} | counts | median, labels=1)

    ranked = summary[["p_value"]].assign(size=-(summary["effect"] / summary["scale"]).abs())
    leading = summary.loc[ranked[fitted].sort_values(["p_value", "size"]).index[:_LEADING]]
    if len(leading):
        labels, shared = _keys(leading)
        common = [
            f"{name} {value}" for name, value in shared.items() if value and name not in labels
        ]
        heading = "The clearest effects" + (f" ({', '.join(common)})" if common else "")
        yield f"{wrapped(heading)}\n{_effects(leading, labels, level, {})}"


def _checks(checks: pd.DataFrame) -> str:
    if checks.empty:
        return ""
    labels, _ = _keys(checks)
    window = period_text(checks["check_start"]) + " to " + period_text(checks["check_end"])
    named = checks["check"].map({"time": "no treatment, ", "holdout": "held out, "}) + window
    named = named.fillna("without " + checks["left_out"].fillna("")).tolist()
    order = checks.groupby(["product", "unit", "start", "end", "method", "check"]).cumcount()
    shown = (order < 6).to_numpy().nonzero()[0][:_MOST_ROWS]
    columns = {
        **labels,
        "check": named,
        "effect": [*map(number, checks["effect"])],
        "p": [*map(chance, checks["p_value"])],
        "RMSPE": [*map(number, checks["post_rmspe"])],
    }
    table = grid({k: [v[at] for at in shown] for k, v in columns.items()}, labels=len(labels) + 1)
    rest = len(checks) - len(shown)
    return f"Checks\n{table}" + (worded(f"\nand {rest:,} more: --table checks") if rest else "")


def _pooled(view: RunView, level: float) -> str:
    pooled = view.tables["pooled"]
    shown = pooled.iloc[:_MOST_ROWS]
    labels = {name: shown[name].tolist() for name in ("pool", "method")}
    lines = ["Pooled effects", _named_remarks(view.pool_remarks(shown), labels)]
    lines.append(
        _effects(shown, labels, level, {"studies": [f"{n:,}" for n in shown["n_studies"]]})
    )
    if rest := len(pooled) - len(shown):
        lines.append(worded(f"and {rest:,} more: --table pooled"))
    return "\n".join(filter(None, lines))
