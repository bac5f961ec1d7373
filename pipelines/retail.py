"""What does a discount sell? From transactions to a report, after Kinn (2018).

The paper's scanner data are private. dunnhumby's "Breakfast at the Frat" has the same design,
with weeks for days.
"""

from pathlib import Path

import click
import pandas as pd
from _common import PAPER_METHODS, grid, ingest_frat, pipeline, read_table, write_table
from matplotlib.figure import Figure

import scdask

N_CASES = 3
FEWEST_CONTROLS = 30  # the paper's cases have 38 to 61
KEPT = ["product", "unit", "start", "end", "discount", "method", "status", "warnings"]
KEPT += ["cumulative", "cumulative_se", "n_larger", "n_placebos", "p_value"]


def single_store_cases(episodes: pd.DataFrame) -> pd.DataFrame:
    """The deepest discounts that overlap no other store's, one a product. Sales play no part."""
    pairs = episodes.reset_index().merge(episodes, on="product", suffixes=("", "_other"))
    shared = pairs.query("store != store_other and start <= end_other and start_other <= end")
    alone = episodes.drop(shared["index"].unique()).query("n_controls >= @FEWEST_CONTROLS")
    if alone.empty:
        raise scdask.InputError("No discount was in one store alone. Study more --products.")
    deepest = alone.sort_values("discount", ascending=False, kind="stable")
    return deepest.drop_duplicates("product").head(N_CASES)


def draw_cases(result: scdask.Result, names: pd.Series) -> Figure:
    """Every method's counterfactual, and the placebos of the method that fits closest."""
    fitted = result.summary.query("status == 'ok'")
    cases = fitted.loc[fitted.groupby("product")["pre_rmspe"].idxmin()]
    figure, axes = grid(len(cases), 2, "Discounts in a single store", cell=(6, 3.6))
    for case, (left, right) in zip(cases.itertuples(), axes, strict=True):
        title = f"{names[case.product]}, store {case.unit}, {case.discount:.0%} off"
        result.plot("series", ax=left, product=case.product, margin=15).title.set_text(title)
        result.plot("raw_gaps", ax=right, product=case.product, method=case.method, margin=15)
    return figure


@pipeline("retail", PAPER_METHODS)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--products", type=click.IntRange(1), help="The first so many. By default, all.")
def main(
    data: Path, products: int | None, methods: list[str], scheduler: str | None, out: Path
) -> None:
    """DATA is a folder with frat_transactions.csv.gz, frat_products.csv and frat_stores.csv."""
    catalogue = read_table(data / "frat_products.csv").astype({"upc_id": str})
    names = catalogue.set_index("upc_id")["description"]
    panel = ingest_frat(data, out, scheduler)
    only = scdask.open_panel(panel)["product"].values[:products].tolist()
    chain = scdask.promotions(
        panel,
        products=data / "frat_products.csv",
        stores=data / "frat_stores.csv",
        category="category",
        only=only,
        out=out / "run",
        scheduler=scheduler,
    )
    chain.report(out / "report.html")

    episodes = scdask.find_episodes(panel, only=only, out=out / "episodes.csv", scheduler=scheduler)
    chosen = single_store_cases(episodes)
    cases = scdask.placebo(panel, episodes=chosen, method=methods, scheduler=scheduler)
    table = cases.summary[KEPT].copy()
    table.insert(1, "description", table["product"].map(names))
    write_table(table, out / "table.csv")
    draw_cases(cases, names).savefig(out / "cases.png")


if __name__ == "__main__":
    main()
