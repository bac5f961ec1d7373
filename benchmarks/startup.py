"""The Proposition 99 command, with kernels cached, beside importing the libraries it stands on.

python -m benchmarks.startup
"""

import statistics
import subprocess
import sys
import time
from pathlib import Path

IMPORTS = ["-c", "import pandas, xarray, dask, numba"]
SOURCE = Path(__file__).parent.parent / "examples" / "prop99.csv"
STUDY = "--unit state --time year --outcome cigsale --treated California --start 1989"
REPEATS = 9


def seconds(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    print("| method | command | imports | ratio |\n|---|---|---|---|")
    for method in ("adh", "lasso"):
        command = ["-m", "scdask", "placebo", str(SOURCE), *STUDY.split(), "--method", method]
        seconds(command)  # compiles
        pairs = [(seconds(command), seconds(IMPORTS)) for _ in range(REPEATS)]
        ours, imports = map(statistics.median, zip(*pairs, strict=True))
        print(f"| `{method}` | {ours:.2f} s | {imports:.2f} s | {ours / imports:.2f} |")


if __name__ == "__main__":
    main()
