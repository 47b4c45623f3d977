"""The command `fit`, and the options of a measured file."""

import argparse
import os
import tomllib
from collections.abc import Iterator
from pathlib import Path

import tomli_w
from mpi4py import MPI

from ..errors import InputError
from ..fitting.fit import fit
from ..fitting.folder import FIT, PICTURE
from ..results.ledger import Ledger
from ..results.record import CASE
from ..runtime.parallel import on_root
from ..user_input.measured import MeasuredFile
from .case import read_case
from .case_text import read_case_text


def add_measured_options(command: argparse.ArgumentParser, *, required: bool) -> None:
    command.add_argument(
        "--measured", type=Path, required=required, metavar="TEST.csv", help="a measured curve"
    )
    command.add_argument(
        "--columns", nargs=2, metavar=("X", "Y"), help="its columns, by title or by position from 1"
    )
    command.add_argument(
        "--scale", nargs=2, type=float, metavar=("X", "Y"), help="factors, as 1 1000 for kN"
    )
    command.add_argument(
        "--lines", nargs=2, type=int, metavar=("FIRST", "LAST"), help="the lines of its one test"
    )


def measured_file(arguments: argparse.Namespace) -> MeasuredFile:
    return MeasuredFile(arguments.measured, arguments.columns, arguments.scale, arguments.lines)


def optional_measured_file(arguments: argparse.Namespace) -> MeasuredFile | None:
    if not arguments.measured and (arguments.columns or arguments.scale or arguments.lines):
        raise InputError("--columns, --scale and --lines need --measured")
    return measured_file(arguments) if arguments.measured else None


def _with_bounds(text: str) -> tuple[str, list[float | None] | None]:
    key, equals, ends = (part.strip() for part in text.partition("="))
    try:
        lower, upper = (float(end) if end.strip() else None for end in (ends or ":").split(":"))
    except ValueError:
        raise InputError(f"--vary takes KEY or KEY=LOWER:UPPER, not {text!r}") from None
    return key, [lower, upper] if equals else None


def fit_lines(arguments: argparse.Namespace) -> Iterator[str]:
    """Fits, and then gives the closing lines."""
    case, measured = read_case(arguments.case, arguments.set), measured_file(arguments)
    folder = arguments.output or Path(f"{arguments.case.stem}-fit")
    if (folder / CASE).resolve() == arguments.case.resolve():
        raise InputError(f"the fit would replace {arguments.case}; name another folder with -o")
    summary = fit(
        case.problem,
        case.loading,
        measured,
        dict(map(_with_bounds, arguments.vary)),
        case.solver,
        curve=case.output.curve,
        units=case.output.units,
        max_runs=arguments.max_runs,
        output=folder,
        overwrite=arguments.overwrite,
        resume=arguments.resume,
        quiet=arguments.quiet,
    ).summary
    if case.problem.refines:
        on_root(MPI.COMM_WORLD, lambda: _keep_geometry(arguments, folder))
    width = max(map(len, summary["parameters"]))
    for (key, entry), row in zip(
        summary["parameters"].items(), summary["correlations"], strict=True
    ):
        value = f"{entry['value']:.5g} ± {entry['standard_error']:.2g}"
        linked = f"correlations {' '.join(f'{c:+.2f}' for c in row)}" if len(row) > 1 else ""
        yield f"{key:<{width}}  {value:<22} {linked}".rstrip()
    yield f"Misfit {summary['misfit']:.2%} of the peak, in {summary['runs']} runs."
    yield f"Results: {', '.join(str(folder / name) for name in (FIT, CASE, PICTURE))}"


def _keep_geometry(arguments: argparse.Namespace, folder: Path) -> None:
    """Name the given geometry in the fitted case: adaptivity follows curves that a mesh lacks."""
    given = read_case_text(arguments.case, arguments.set)
    mesh = given.tables["mesh"]
    if "file" in mesh:
        if "tags" in mesh or not (file := arguments.case.parent / mesh["file"]).is_file():
            return
        mesh["file"] = os.path.relpath(file.resolve(), folder.resolve())
    fitted = tomllib.loads((folder / CASE).read_text(encoding="utf-8"))
    Ledger(folder).write(CASE, tomli_w.dumps(fitted | {"mesh": mesh}).encode())
