"""``scdask info``."""

import click

from scdask._errors import InputError
from scdask.cli.output import print_facts


@click.command(no_args_is_help=True, short_help="Describe a panel, or a run and its progress.")
@click.argument("path")
def info(path: str) -> None:
    """Show what the panel or the run at PATH holds, and how far a run has come."""
    from scdask._storage import Folder, absolute
    from scdask.panel.store import reader
    from scdask.results.folder import MANIFEST, FolderRun

    folder = Folder(absolute(path))
    if folder.exists(MANIFEST):
        print_facts(FolderRun.open(folder).describe())
    elif reader.is_stored(folder.url):
        print_facts(reader.describe(folder.url))
    else:
        cause = "is neither a panel nor a run" if folder.exists() else "does not exist"
        raise InputError(
            f"{folder} {cause}. Give the --out of `scdask ingest`, `placebo` or `promotions`."
        )
