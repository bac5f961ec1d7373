"""``scdask info``."""

import click

from scdask._errors import DamagedError, InputError, counted, listing
from scdask.cli.output import print_facts


@click.command(no_args_is_help=True, short_help="Describe a panel, or a run and its progress.")
@click.argument("path")
@click.option(
    "--verify", is_flag=True, help="Also read every file, and exit with 1 if any is damaged."
)
def info(path: str, verify: bool) -> None:
    """Show what the panel or the run at PATH holds, and how far a run has come."""
    from scdask._storage import Folder, absolute
    from scdask.panel.store import reader
    from scdask.results.folder import MANIFEST, FolderRun

    folder = Folder(absolute(path))
    if folder.exists(MANIFEST):
        print_facts((run := FolderRun.open(folder)).describe())
        faults = run.verify() if verify else []
        remedy = "Repeat the command that made the run: only those parts are redone."
    elif reader.is_stored(folder.url):
        print_facts(reader.describe(folder.url))
        faults = reader.verify(folder.url) if verify else []
        remedy = "Restore the panel, or delete it and ingest again."
    else:
        cause = "is neither a panel nor a run" if folder.exists() else "does not exist"
        raise InputError(
            f"{folder} {cause}. Give the --out of `scdask ingest`, `placebo`, `promotions` or "
            "`markets`."
        )
    if faults:
        raise DamagedError(
            f"{folder} has {counted(len(faults), 'fault')}: {listing(faults, 10)}. {remedy}"
        )
    if verify:
        click.echo("Every file is sound.")
