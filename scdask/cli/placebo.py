"""``scdask placebo``."""

from typing import Any

import click

from scdask._errors import InputError, byte_size
from scdask.cli.options import cluster_options, column_options, format_option, given, method_options
from scdask.cli.output import print_facts, print_frame
from scdask.cli.reading import reading_options, wide_option

# Each table that can be printed, and the option without which it does not exist.
_TABLES = {
    **dict.fromkeys(("summary", "series", "weights", "placebos")),
    "checks": "check",
    "pooled": "pool",
    "pooled_series": "pool",
}


@click.command(no_args_is_help=True, short_help="Estimate effects and test them with placebos.")
@click.argument("source")
@column_options
@click.option("--treated", multiple=True, metavar="ID", help="A treated unit; repeats.")
@click.option("--start", metavar="T", help="Its first treated period.")
@click.option("--end", metavar="T", help="Its last treated period.  [default: the last]")
@click.option("--treatment", metavar="COL", help="A 0/1 column; each run of ones is a study.")
@click.option("--episodes", metavar="FILE", help="A table of product, store, start and end.")
@click.option("--fit-start", metavar="T", help="The first period to fit.")
@click.option("--fit-end", metavar="T", help="The last period to fit.")
@click.option("--skip-earlier", is_flag=True, help="Do not fit on a unit's earlier episodes.")
@method_options
@click.option(
    "--groups",
    metavar="COL|FILE",
    help="Groups of units that spill over, and so are no donors for each other.",
)
@click.option("--max-placebos", type=int, metavar="N", help="Refit a seeded sample of N donors.")
@click.option(
    "--max-rmspe-ratio",
    type=float,
    metavar="X",
    help="Keep placebos whose pre-period error is at most X times the treated unit's.",
)
@click.option(
    "--check",
    multiple=True,
    type=click.Choice(["time", "donors", "holdout", "all"]),
    is_flag=False,
    flag_value="all",
    help="Placebos in time, leaving out each weighted donor, a held-out end; repeats.",
)
@click.option(
    "--conformal",
    type=click.Choice(["blocks", "iid"]),
    is_flag=False,
    flag_value="blocks",
    help="Add conformal inference, for when donors are few.",
)
@click.option("--pool", metavar="all|product|COL", help="Test mean effects over studies.")
@click.option("--out", metavar="RUN", help="Store the run here; the same command resumes it.")
@format_option
@click.option(
    "--table",
    type=click.Choice(list(_TABLES)),
    default="summary",
    metavar="NAME",
    help=f"The table to print: {', '.join(_TABLES)}.",
)
@cluster_options
@click.option("--dry-run", is_flag=True, help="Print the size of the work and stop.")
@wide_option
@reading_options
def placebo(source: str, output_format: str, table: str, **options: Any) -> None:
    """Build each treated unit's counterfactual from untreated units, and test the gap by
    refitting every donor as a placebo.

    SOURCE is a table (CSV, TSV, Parquet, xlsx, Stata) or a Zarr panel, as a path or a URL.
    Say what was treated with --treated and --start, with --treatment or with --episodes.

    \b
    scdask placebo prop99.csv --unit state --time year --outcome cigsale \\
        --treated California --start 1989 --method adh
    """
    if (needed := _TABLES[table]) and not options[needed]:
        raise InputError(f"--table {table} needs --{needed}.")
    from scdask.api import placebo as api
    from scdask.results.result import Result

    result = api.placebo(source, **given(options))
    if not isinstance(result, Result):
        _print_estimate(result, output_format)
    elif (table, output_format) == ("summary", "table"):
        click.echo(repr(result))
    else:
        print_frame(getattr(result, table), output_format)
    if isinstance(result, Result) and output_format != "table":
        _warn_of_rows(result.summary)


def _warn_of_rows(summary: Any) -> None:
    """Output for programs may never be read by a person, so its warnings go to stderr too."""
    from scdask.results.terminal import remarks

    if text := remarks(summary):
        click.echo(text, err=True)


def _print_estimate(estimate: Any, output_format: str) -> None:
    if output_format != "table":
        print_frame(estimate.to_frame().T, output_format)
        return
    seconds = estimate["seconds"]
    duration = f"{seconds / 3600:,.1f} hours" if seconds > 7200 else f"{seconds:,.1f} s"
    print_facts(
        {name: f"{estimate[name]:,}" for name in ("studies", "cohorts", "fits", "tasks")}
        | {
            "time": f"roughly {duration} on one core",
            "bytes read": byte_size(estimate["bytes_read"]) + ", unpacked",
            "bytes stored": "up to " + byte_size(estimate["bytes_stored"]),
            "memory": f"about {byte_size(estimate['memory_per_task'])} a task, beside libraries",
        }
    )
