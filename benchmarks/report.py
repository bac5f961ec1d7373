"""The size of a large sweep's report, and the time to write it.

    python -m benchmarks.report out/report

The first call simulates a chain and studies about 100,000 discounts into that folder. Later calls
find the run there. The exit status is 1 if the report has 20 MB or more.
"""

import sys
import time
from pathlib import Path

import click

import scdask

STORES, DAYS, CAMPAIGNS = 1000, 150, 4
STUDIES_PER_PRODUCT = CAMPAIGNS * STORES // 10


@click.command()
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--studies", default=100_000, show_default=True)
def main(folder: Path, studies: int) -> None:
    chain, run, report = folder / "chain", folder / "run", folder / "report.html"
    if not (run / "summary.csv").exists():
        sizes = {"stores": STORES, "days": DAYS, "campaigns": CAMPAIGNS}
        products = max(1, studies // STUDIES_PER_PRODUCT)
        episodes = scdask.simulate(chain, **sizes, products=products, format="zarr")
        quick = {"method": "did", "max_placebos": 200, "missing": "zero"}
        scdask.placebo(chain / "panel.zarr", episodes=episodes, **quick, out=run)

    began = time.process_time()
    result = scdask.open_run(run)
    result.report(report)
    seconds, megabytes = time.process_time() - began, report.stat().st_size / 1e6
    click.echo(f"{len(result.summary):,} studies: {megabytes:.1f} MB in {seconds:.1f} CPU seconds")
    sys.exit(megabytes >= 20)


if __name__ == "__main__":
    main()
