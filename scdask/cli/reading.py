"""The flags that override what the reader detects. One that is not given passes None."""

import click

from scdask.cli.options import stacked

reading_options = stacked(
    click.option("--encoding", metavar="NAME", help="Encoding of text files, such as cp1250."),
    click.option("--separator", metavar="CHAR", help="Between fields: a character, tab or space."),
    click.option("--decimal", metavar="MARK", help="The decimal mark: '.' or ','."),
    click.option(
        "--skip-rows", type=click.IntRange(min=0), metavar="N", help="Rows above the header."
    ),
    click.option("--sheet", metavar="NAME", help="A workbook's sheet, by name or number."),
    click.option(
        "--time-format",
        metavar="FORMAT",
        help="A pattern such as %d.%m.%Y, or number, week, excel, unix or unix-ms.",
    ),
    click.option(
        "--date-order",
        type=click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False),
        help="How to read dates such as 03/04/2021.",
    ),
    click.option(
        "--timezone", metavar="ZONE", help="Move timestamps that have an offset to this zone."
    ),
)

wide_option = click.option(
    "--wide", is_flag=True, default=None, help="The table has a column per unit."
)
