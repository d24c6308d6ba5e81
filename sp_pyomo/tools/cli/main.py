"""The commands. The exit status is 0 for success, 1 for a failed solve and 2 for unusable input."""

import argparse
import inspect
import io
import runpy
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...errors import ModelError, OptionError
from ...interfaces.driver.solver import Solver
from ...interfaces.driver.workspace import checked
from ...interfaces.plugins.stand_in import use_as_ipopt
from ...interfaces.reports.files import Report
from ...interfaces.reports.table import printable
from ..comparison import compare
from ..refinement.refine import refine
from ..studies.study import study
from .arguments import OUTPUTS, grid, methods, parser, settings, solver_options
from .loading import Builder, gallery, load_model
from .outputs import guarding_inputs

# The third is the founding method: the first-order subproblem, each one solved by Ipopt.
COMPARED: list[Any] = ["auto", "sp1", {"method": "sp1", "subsolver": "ipopt"}, "sp2", "ipopt"]
INTERRUPTED = 130  # the shells' status for Ctrl-C
NAME_WIDTH = 17


def main(command_line: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # what a code page lacks is escaped
            stream.reconfigure(errors="backslashreplace")
    arguments = parser().parse_args(command_line)
    if arguments.command == "run":
        return _run(arguments)
    try:
        return 0 if COMMANDS[arguments.command](arguments) else 1
    except (ModelError, OptionError, OSError) as error:
        return _refuse(error)
    except KeyboardInterrupt:
        return INTERRUPTED


def _refuse(error: Exception) -> int:
    print(f"sp-pyomo: {printable(str(error))}", file=sys.stderr)
    return 2


def _run(arguments: argparse.Namespace) -> int:
    """As Python runs a script: its errors, its exit status and its name `__main__` are its own."""
    script = Path(arguments.script)
    own_arguments = sys.argv
    own_path = list(sys.path)
    try:
        if not script.is_file():
            raise ModelError(f"There is no file '{script}'.")
        standing_in = use_as_ipopt(**{name: value for name, value in solver_options(arguments).items() if value != {}})
    except (ModelError, OptionError) as error:
        return _refuse(error)
    sys.argv = [arguments.script, *arguments.arguments]
    sys.path[:0] = [str(script.resolve().parent)]
    try:
        with standing_in:
            runpy.run_path(arguments.script, run_name="__main__")
    finally:
        sys.argv = own_arguments
        sys.path[:] = own_path
    return 0


def _list(_arguments: argparse.Namespace) -> bool:
    for name, module in gallery().items():
        parameters = inspect.signature(module.build).parameters.values()
        print(f"{name:{NAME_WIDTH}}{str(module.__doc__).splitlines()[0]}")
        print(" " * NAME_WIDTH + " ".join(f"{parameter.name}={parameter.default}" for parameter in parameters))
    return True


def _solve(arguments: argparse.Namespace) -> bool:
    options = solver_options(arguments)
    checked(options)  # before a large model is built
    with guarding_inputs(arguments):
        model = load_model(arguments.model, arguments.data, settings(arguments))
    result = Solver(model, **options)._solve()
    if not arguments.tee:
        print(result)
    _save(result._report(), arguments)
    return result.converged


def _compare(arguments: argparse.Namespace) -> bool:
    options = solver_options(arguments)
    names = methods(arguments, COMPARED)
    with guarding_inputs(arguments):
        model = load_model(arguments.model, arguments.data, settings(arguments))
    comparison = compare(model, names, **options)
    print(comparison)
    _save(comparison._report(), arguments)
    return all(result.converged for result in comparison.values())


def _refine(arguments: argparse.Namespace) -> bool:
    build = Builder(arguments.model, arguments.data, settings(arguments))
    with guarding_inputs(arguments):
        build()
    sizes = {"elements": arguments.elements, "max_elements": arguments.max_elements}
    refinement = refine(build, arguments.accuracy, **sizes, **solver_options(arguments))
    print(f"\n{refinement}")
    if arguments.plot:
        refinement.plot(arguments.plot)
    return refinement.converged


def _study(arguments: argparse.Namespace) -> bool:
    build = Builder(arguments.model, arguments.data, settings(arguments))
    points = grid(arguments)
    with guarding_inputs(arguments):
        build(**{name: values[0] for name, values in points.items()})  # a misspelt name stops here, not in every case
    own = {name: getattr(arguments, name) for name in ("workers", "starts", "seed", "spread", "record", "file")}
    names = methods(arguments, []) if arguments.methods else None
    with _cluster(arguments.scheduler) as client:
        outcome = study(build, points, names, client, **own, **solver_options(arguments))
    print(outcome)
    if arguments.csv:
        outcome.save(arguments.csv)
    return all(row["status"] == "optimal" for row in outcome.rows)


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    with Client(address, set_as_default=False) as client:
        yield client


def _save(report: Report, arguments: argparse.Namespace) -> None:
    for flag, kind in OUTPUTS.items():
        if file := getattr(arguments, flag):
            report.save(file, kind)


COMMANDS = {"list": _list, "solve": _solve, "compare": _compare, "study": _study, "refine": _refine}
