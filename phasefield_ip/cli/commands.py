"""The command line."""

import argparse
import signal
import sys
import tomllib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from ..errors import ConvergenceError, InputError, Notice, OutputError
from ..results.curve_choice import describe_curve
from ..results.own_files import PICTURES
from ..results.summary import describe_ending
from ..runtime.interruption import abort_on_local_error
from ..runtime.parallel import on_root
from ..stepping.api import solve
from ..stepping.checks import CheckedBody
from ..stepping.choose_control import choose_control
from ..stepping.convergence.folder import CONVERGE, PICTURE
from ..stepping.convergence.series import converge
from ..stepping.implied import as_solved
from ..stepping.progress import clear_line
from ..stepping.run import checked_curve
from ..user_input.validation import choice
from ..version import __version__
from .case import EXAMPLES, read_case
from .doctor import examine
from .fit_command import add_measured_options, fit_lines, optional_measured_file
from .overview import overview
from .part_faces import part_lines
from .plot_command import add_plot_options, write_plot
from .strengths import strength_lines, surface_lines

_EXIT_STATUS = {InputError: 2, ConvergenceError: 3, OutputError: 1}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    # PETSc reports SIGTERM as a crash.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    try:
        with warnings.catch_warnings(), abort_on_local_error(MPI.COMM_WORLD):
            warnings.simplefilter("always", Notice)
            warnings.showwarning = _show_warning
            return int(arguments.command(arguments) or 0)
    except (InputError, ConvergenceError, OutputError) as error:
        _say(f"error: {error}", error=True)
        return next(status for kind, status in _EXIT_STATUS.items() if isinstance(error, kind))
    except KeyboardInterrupt as interruption:
        _say(str(interruption) or "interrupted before any step was solved", error=True)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="phasefield-ip", description="Brittle and ductile phase-field fracture."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="solve a case file")
    run.set_defaults(command=_run)
    check = commands.add_parser("check", help="validate a case file and size it up; no solve")
    check.set_defaults(command=_check)
    fit = commands.add_parser("fit", help="fit material constants to a measured curve")
    fit.set_defaults(command=_fit)
    series = commands.add_parser("converge", help="measure a case's error by a series of runs")
    series.set_defaults(command=_converge)
    for command in (run, check, fit, series):
        command.add_argument("case", type=Path, metavar="CASE.toml")
        command.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="change a key of the case file, as in material.0.toughness=3",
        )
    for command, ending in ((run, "results"), (fit, "fit"), (series, "converge")):
        command.add_argument(
            "-o", "--output", type=Path, metavar="DIR", help=f"folder (default: CASE-{ending})"
        )
        reuse = command.add_mutually_exclusive_group()
        reuse.add_argument("--resume", action="store_true", help="continue the folder's results")
        reuse.add_argument("--overwrite", action="store_true", help="replace the folder's results")
        command.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    add_measured_options(fit, required=True)
    fit.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY[=LOWER:UPPER]",
        help="a constant, as in material.0.toughness; or rig.slack or rig.compliance",
    )
    fit.add_argument("--max-runs", type=int, default=30, metavar="N")

    example = commands.add_parser("example", help="list the built-in cases, or write one out")
    example.set_defaults(command=_example)
    example.add_argument("name", nargs="?", metavar="NAME")
    example.add_argument("-o", "--output", type=Path, default=Path(), metavar="DIR")

    report = commands.add_parser("report", help="plots and an HTML page; folders are overlaid")
    report.set_defaults(command=_report)
    report.add_argument(
        "-o", "--output", type=Path, metavar="PAGE.html", help="default: DIR/report.html"
    )
    plot = commands.add_parser("plot", help="the folders' curves as one figure for a paper")
    plot.set_defaults(command=_plot)
    add_plot_options(plot)
    for command in (report, plot):
        command.add_argument("folders", nargs="+", type=Path, metavar="DIR")
        command.add_argument(
            "--curve", nargs=2, metavar=("X", "Y"), help="the two columns of history.csv to plot"
        )
        add_measured_options(command, required=False)

    doctor = commands.add_parser("doctor", help="check the installation")
    doctor.set_defaults(command=_doctor)
    return parser


def _say(text: str, *, error: bool = False) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, file=sys.stderr if error else sys.stdout, flush=True)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"{clear_line()}warning: {message}", file=sys.stderr, flush=True)


def _check(arguments: argparse.Namespace) -> None:
    _list(on_root(MPI.COMM_WORLD, lambda: part_lines(arguments.case, arguments.set)))
    case = read_case(arguments.case, arguments.set)
    case = replace(case, problem=as_solved(case.problem, case.solver))
    checked = CheckedBody(case.problem, case.solver, case.loading.heading)
    checked_curve(
        checked.body, case.output, choose_control(case.problem, case.loading, case.solver)
    )
    _list(overview(case, checked) | strength_lines(case.problem))
    stem, units = arguments.case.stem, case.output.units
    _list(on_root(MPI.COMM_WORLD, lambda: surface_lines(case.problem, stem, units)))
    _say(f"{arguments.case} is ready to run.")


def _list(facts: dict[str, str]) -> None:
    for name, fact in facts.items():
        _say(f"{name:<11} {fact}")


def _run(arguments: argparse.Namespace) -> None:
    case = read_case(arguments.case, arguments.set)
    folder = arguments.output or Path(f"{arguments.case.stem}-results")
    result = solve(
        case.problem,
        case.loading,
        case.solver,
        output=folder,
        overwrite=arguments.overwrite,
        resume=arguments.resume,
        quiet=arguments.quiet,
        **vars(case.output),
    )
    if not arguments.quiet:
        summary = result.summary
        if outcome := describe_ending(summary):
            _say(f"Outcome: {outcome}")
        _say(f"Curve: {describe_curve(summary)}")
        _say(f"Results: {folder}")
        pictures = [str(folder / n) for n in PICTURES if (folder / n).exists()]
        if pictures:
            _say(f"Pictures: {', '.join(pictures)}")


def _converge(arguments: argparse.Namespace) -> None:
    case = read_case(arguments.case, arguments.set)
    folder = arguments.output or Path(f"{arguments.case.stem}-converge")
    converge(
        case.problem,
        case.loading,
        case.solver,
        output=folder,
        overwrite=arguments.overwrite,
        resume=arguments.resume,
        quiet=arguments.quiet,
        curve=case.output.curve,
        units=case.output.units,
    )
    if not arguments.quiet:
        _say(f"Results: {folder / CONVERGE}")
        _say(f"Plot: {folder / PICTURE}")


def _fit(arguments: argparse.Namespace) -> None:
    try:
        lines = list(fit_lines(arguments))
    except KeyboardInterrupt:
        raise KeyboardInterrupt("interrupted; the finished runs are kept for --resume") from None
    if not arguments.quiet:
        _say("\n".join(lines))


def _example(arguments: argparse.Namespace) -> None:
    texts = {path.stem: path.read_text("utf-8") for path in sorted(EXAMPLES.glob("*.toml"))}
    if arguments.name is None:
        for name, text in texts.items():
            _say(f"{name:<16} {text.splitlines()[0].removeprefix('# ')}")
        return
    name = choice("the example", arguments.name, list(texts))
    target = arguments.output / f"{name}.toml"
    names = filter(None, (target.name, tomllib.loads(texts[name])["mesh"].get("file")))
    files = {arguments.output / each: (EXAMPLES / each).read_bytes() for each in names}

    def write() -> None:
        try:
            for path, content in files.items():
                if path.exists() and path.read_bytes() != content:
                    raise InputError(
                        f"{path} exists and differs; move it, or name a folder with -o"
                    )
            for path, content in files.items():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content)
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error}") from None

    on_root(MPI.COMM_WORLD, write)
    _say(f"Wrote {target}. Solve it with: phasefield-ip run {target}")


def _report(arguments: argparse.Namespace) -> None:
    from ..plots.report import write_report  # matplotlib would slow the start of a run

    page = arguments.output or arguments.folders[0] / "report.html"
    if page.suffix.lower() not in (".html", ".htm"):
        page /= "report.html"
    curve = arguments.curve and tuple(arguments.curve)
    measured = optional_measured_file(arguments)
    plots = on_root(MPI.COMM_WORLD, lambda: write_report(arguments.folders, page, curve, measured))
    _say(f"Report: {page}")
    _say(f"Plots: {plots}")


def _plot(arguments: argparse.Namespace) -> None:
    on_root(MPI.COMM_WORLD, lambda: write_plot(arguments))
    _say(f"Figure: {arguments.output}")


def _doctor(arguments: argparse.Namespace) -> int:
    passed, lines = zip(*examine(), strict=True)
    _say("\n".join(lines))
    return 0 if all(passed) else 1
