"""``python -m lmcma_plugins plot run.csv`` shows the picture of a run."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from ._hosts import require
from .logs.picture import plot


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m lmcma_plugins")
    command = parser.add_subparsers(required=True, dest="command").add_parser(
        "plot", help="show the picture of a run, or save it where there is no screen"
    )
    command.add_argument("log", type=Path, help="a log of minimize, or a table of results")
    command.add_argument("-o", "--out", type=Path, help="save it there, as .png, .pdf or .svg")
    options = parser.parse_args(arguments)
    try:
        figure = plot(options.log)
        if options.out is None and figure.canvas.required_interactive_framework:
            require("matplotlib.pyplot", "plot").show()
            return
        figure.savefig(out := options.out or f"{options.log}.png", dpi=100)
    except (ImportError, OSError, ValueError) as error:
        command.error(str(error))
    print(f"saved {out}")


if __name__ == "__main__":
    main()
