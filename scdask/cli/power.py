"""``scdask power``."""

from typing import Any

import click

from scdask.cli.options import cluster_options, column_options, format_option, given, method_options
from scdask.cli.output import print_frame
from scdask.cli.reading import reading_options, wide_option


@click.command(no_args_is_help=True, short_help="Find the lift that a planned test would detect.")
@click.argument("source")
@column_options
@click.option(
    "--candidate", multiple=True, metavar="ID", help="A unit to try; repeats.  [default: all]"
)
@click.option(
    "--length",
    type=int,
    multiple=True,
    metavar="N",
    help="The test's periods; repeats.  [default: 14, or a tenth of the data if less]",
)
@click.option(
    "--lift",
    multiple=True,
    metavar="SHARE",
    help="Give the power at this lift, as 0.05 or 5%; repeats.  [default: 0 to 100%]",
)
@click.option("--target", default=0.8, show_default=True, help="The power to reach.")
@click.option("--windows", default=10, show_default=True, help="Past windows to try, at most.")
@click.option("--history", type=int, metavar="N", help="Fit on N periods before each window.")
@click.option("--fit-start", metavar="T", help="The first period to use.")
@click.option("--end", metavar="T", help="The last period to use.")
@click.option("--treatment", metavar="COL", help="A 0/1 column of past promotions to keep out.")
@click.option("--episodes", metavar="FILE", help="A table of past promotions to keep out.")
@method_options
@click.option("--groups", metavar="COL|FILE", help="Units that are no donors for each other.")
@click.option("--max-placebos", type=int, metavar="N", help="Test against a sample of N donors.")
@click.option("--out", metavar="FILE", help="Also write the summary, as CSV or Parquet.")
@format_option
@click.option(
    "--table",
    type=click.Choice(["summary", "curves", "windows"]),
    default="summary",
    show_default=True,
    help="The table to print.",
)
@cluster_options
@wide_option
@reading_options
def power(source: str, output_format: str, table: str, **options: Any) -> None:
    """Run the placebo test on past windows, to find the smallest lift that a test in each unit
    would detect, and rank the units by it.

    SOURCE is a table or a Zarr panel, as for `scdask placebo`.

    \b
    scdask power prop99.csv --unit state --time year --outcome cigsale \\
        --end 1988 --length 3 --method adh
    """
    from scdask.api import power as api
    from scdask.results.power import power_by_lift, remarks

    result = api.power(source, **given(options))
    if (table, output_format) == ("summary", "table"):
        click.echo(repr(result))
        if options["lift"]:
            click.echo("\n" + power_by_lift(result))
        return
    print_frame(getattr(result, table), output_format)
    if text := remarks(result.summary):
        click.echo(text, err=True)
