"""Do the numbers keep their promises? Studies on real sales in which nothing happened."""

import logging
from pathlib import Path

import click
from _calibration import discovery, lifts, long_histories, markets, short_histories
from _calibration.panels import Setup
from _common import pipeline

QUICK = ("did", "mdd", "adh", "sdid", "pcr", "ridge", "enet", "lasso", "blend", "recent")
OTHERS = {
    "short": short_histories.study,
    "lifts": lifts.study,
    "discovery": discovery.study,
    "groups": markets.groups,
    "designs": markets.designs,
}
STUDIES = ["long", *OTHERS]


@pipeline("calibration", QUICK)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--size", type=click.Choice(["small", "full"]), default="full")
@click.option("--study", "studies", type=click.Choice(STUDIES), multiple=True, default=STUDIES)
def main(
    data: Path, size: str, studies: list[str], methods: list[str], scheduler: str | None, out: Path
) -> None:
    """DATA holds the panels that pipelines/README.md lists. --method is for the study `long`."""
    logging.getLogger("scdask").setLevel(logging.ERROR)  # hundreds of runs would repeat their notes
    setup = Setup(data, size == "full", scheduler, out)
    for name in studies:
        if name == "long":
            long_histories.study(setup, methods)
        else:
            OTHERS[name](setup)


if __name__ == "__main__":
    main()
