"""The process behind ``scdask`` and ``python -m scdask``."""

import gc

from scdask.cli import main


def run() -> None:
    # Imports make a million objects that live to the end. By default the collector walks them
    # again and again, and once more at exit, which is a fifth of a small job's time.
    gc.set_threshold(200_000)
    try:
        main(prog_name="scdask")
    finally:
        gc.freeze()


if __name__ == "__main__":
    run()
