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
