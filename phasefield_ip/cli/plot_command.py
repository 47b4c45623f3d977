"""The command `plot`."""

import argparse
from pathlib import Path

from ..errors import InputError
from ..plots.paper import COLUMN, FONT_SIZE, plot_curves
from .fit_command import optional_measured_file


def add_plot_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FIGURE.pdf", help="or .svg, or .png")
    add("--overwrite", action="store_true", help="replace that file")
    add("--labels", nargs="+", metavar="TEXT", help="one for each folder (default: their names)")
    add("--measured-label", default="measured", metavar="TEXT")
    add("--axis-labels", nargs=2, metavar=("X", "Y"), help="default: the columns, with units")
    add("--width", type=float, default=COLUMN, metavar="MM", help=f"default: {COLUMN:g}")
    add("--height", type=float, metavar="MM", help="default: 3/4 of the width")
    add("--font-size", type=float, default=FONT_SIZE, metavar="PT", help=f"default: {FONT_SIZE:g}")


def write_plot(arguments: argparse.Namespace) -> None:
    runs, labels = arguments.folders, arguments.labels
    if labels:
        if not len(set(labels)) == len(labels) == len(runs):
            raise InputError(
                f"--labels needs a different text for each folder, {len(runs)} in all, not {labels}"
            )
        runs = dict(zip(labels, runs, strict=True))
    keys = ("measured_label", "curve", "axis_labels", "width", "height", "font_size")
    plot_curves(
        runs,
        measured=optional_measured_file(arguments),
        output=arguments.output,
        overwrite=arguments.overwrite,
        **{key: getattr(arguments, key) for key in keys},
    )
