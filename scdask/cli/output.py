"""Tables and facts on standard output."""

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd


def print_frame(frame: "pd.DataFrame", output_format: str) -> None:
    from scdask.results.text import to_json, write_csv

    if output_format == "csv":
        write_csv(frame, sys.stdout.buffer)
    elif output_format == "json":
        click.echo(to_json(frame))
    else:
        keys = [name for name in ("product", "unit", "start", "end") if name in frame]
        frame = frame.drop(
            columns=[name for name in keys if frame[name].nunique() == 1 < len(frame)]
        )
        click.echo(frame.to_string(index=False, float_format="{:.4g}".format, max_colwidth=40))


def print_facts(facts: Mapping[str, str]) -> None:
    """Aligned ``label  text`` lines, wrapped to 80 columns."""
    indent = max(map(len, facts)) + 2
    for label, text in facts.items():
        click.echo(click.wrap_text(text, 80, label.ljust(indent), " " * indent) or label)
