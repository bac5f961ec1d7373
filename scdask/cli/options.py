"""Options that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])


def stacked(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    """One decorator that adds the options in the order written."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Without the repeating flags that were not used: in Python, an empty list is a mistake."""
    return {name: value for name, value in options.items() if value != ()}


cluster_options = stacked(
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler."),
    click.option(
        "--workers",
        type=click.IntRange(min=0),
        metavar="N",
        callback=lambda context, parameter, value: "auto" if value is None else value,
        help="Start a local cluster of N workers; 0 stays in this process. "
        "[default: by the size of the job]",
    ),
)

column_options = stacked(
    click.option("--unit", default="store", show_default=True, metavar="COL", help="Unit ids."),
    click.option("--time", default="day", show_default=True, metavar="COL", help="Periods."),
    click.option("--outcome", default="quantity", show_default=True, metavar="COL", help="Values."),
    click.option("--product", metavar="COL", help="Product ids.  [default: product, if present]"),
    click.option("--only", multiple=True, metavar="PRODUCT", help="Study this product; repeats."),
)

format_option = click.option(
    "--format",
    "output_format",
    type=click.Choice(["table", "csv", "json"]),
    default="table",
    show_default=True,
    help="How to print the result.",
)

method_options = stacked(
    click.option(
        "--method",
        multiple=True,
        default=["lasso"],
        metavar="SPEC",
        help="A name with options, as in adh:intercept=true; repeats. One of adh, ascm, blend, "
        "bsts, constrained, did, enet, lasso, mdd, nbsts, ols, pcr, ridge, sdid, spatial and "
        "subset, or all for mdd, adh, pcr, lasso and bsts.  [default: lasso]",
    ),
    click.option("--coordinates", metavar="FILE", help="Where the units are, for spatial."),
    click.option("--distances", metavar="FILE", help="Distances between units, for spatial."),
    click.option(
        "--transform",
        type=click.Choice(["none", "log1p"]),
        default="none",
        help="Fit on this scale; effects stay in the outcome's units.",
    ),
    click.option("--donor", multiple=True, metavar="ID", help="Use only such donors; repeats."),
    click.option("--exclude", multiple=True, metavar="ID", help="Never this donor; repeats."),
    click.option(
        "--max-donors", type=int, metavar="N", help="Fit each unit on its N best-correlated donors."
    ),
    click.option(
        "--missing",
        type=click.Choice(["auto", "drop", "zero", "error"]),
        default="auto",
        show_default=True,
        help="Absent values: fill a few, never fill, read as zero, or refuse.",
    ),
    click.option(
        "--alternative",
        type=click.Choice(["two-sided", "greater", "less"]),
        default="two-sided",
        show_default=True,
        help="The direction of the tests.",
    ),
    click.option("--level", default=0.95, show_default=True, help="Of the tests and intervals."),
    click.option("--seed", default=0, show_default=True, help="For all that is drawn at random."),
)
