"""The commands. The exit status is 0 for success, 1 for a failed solve and 2 for unusable input."""

import argparse
import inspect
import sys
from collections.abc import Sequence

from ..driver.comparison import compare
from ..driver.solver import Solver
from ..driver.workspace import checked
from ..errors import ModelError, OptionError
from ..reports.table import printable
from .arguments import methods, parser, settings, solver_options
from .loading import gallery, load_model


def main(command_line: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(command_line)
    try:
        return 0 if COMMANDS[arguments.command](arguments) else 1
    except (ModelError, OptionError, OSError) as error:
        print(f"sp-pyomo: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _list(_arguments: argparse.Namespace) -> bool:
    for name, module in gallery().items():
        parameters = inspect.signature(module.build).parameters.values()
        print(f"{name:17}{str(module.__doc__).splitlines()[0]}")
        print(" " * 17 + " ".join(f"{parameter.name}={parameter.default}" for parameter in parameters))
    return True


def _solve(arguments: argparse.Namespace) -> bool:
    options = solver_options(arguments)
    checked(options)  # before a large model is built
    model = load_model(arguments.model, arguments.data, settings(arguments))
    result = Solver(model, **options)._solve()
    if not arguments.tee:
        print(result)
    return result.converged


def _compare(arguments: argparse.Namespace) -> bool:
    options, names = solver_options(arguments), methods(arguments, ["auto", "sp1", "sp2", "ipopt"])
    model = load_model(arguments.model, arguments.data, settings(arguments))
    comparison = compare(model, names, **options)
    print(comparison)
    return all(result.converged for result in comparison.values())


COMMANDS = {"list": _list, "solve": _solve, "compare": _compare}
