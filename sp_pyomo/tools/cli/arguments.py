"""The command line's grammar."""

import argparse
from typing import Any

from ...errors import OptionError
from ...options import Options, parse_value
from .loading import literal

HELP = {
    "method": "auto, sp1, sp2, ipopt, or another of docs/options.md",
    "subsolver": "auto, ipopt, kkt, reduced-cg, schur-cg, or another of docs/options.md",
    "damping": "auto, or a number in (0, 1] for the papers' plain iteration",
    "tol": "the KKT error at which to stop (1e-8)",
    "max_iter": "the most outer iterations",
    "time_limit": "the most seconds for each solve",
    "constr_viol_tol": "the violation that a row may keep, as it is written (1e-4)",
    "ipopt_binding": "auto, cyipopt or casadi",
}
OUTPUTS = {"report": "html", "json": "json", "csv": "csv"}
NOT_SCALAR = ("tee", "callback", "controls", "warmstart", "ipopt_options", "fallback")


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(prog="sp-pyomo", description="Solve Pyomo models by Sequential Programming.")
    commands = main.add_subparsers(dest="command", required=True)
    commands.add_parser("list", help="show the gallery's models and their parameters")
    solve = commands.add_parser("solve", help="solve a model")
    compare = commands.add_parser("compare", help="solve a model by several methods, beside direct Ipopt")
    study = commands.add_parser("study", help="solve a model over a grid of parameters, or from random starts")
    refine = commands.add_parser("refine", help="solve a pyomo.dae model that is not yet discretized, to an accuracy")
    refine.add_argument("--accuracy", type=float, default=1e-6, help="the relative error to reach (1e-6)")
    refine.add_argument("--elements", type=int, default=8, help="those of the first mesh (8)")
    refine.add_argument("--max-elements", type=int, default=500, help="the most elements of a mesh (500)")
    refine.add_argument("--plot", metavar="FILE", help="draw the solution, the mesh and the error")
    for command in (solve, compare, study, refine):
        _add_model(command)
        _add_solver_options(command)
    for command in (solve, compare):
        command.add_argument("--report", metavar="FILE", help="write one HTML page with the table and the pictures")
        command.add_argument("--json", metavar="FILE", help="write the table, the history and the solution")
        command.add_argument("--csv", metavar="FILE", help="the same as FILE, FILE-history and FILE-solution")
    compare.add_argument(
        "--methods", nargs="+", metavar="NAME", help="the methods (auto, sp1, sp1 with Ipopt, sp2, ipopt)"
    )
    _add_study(study)
    run = commands.add_parser("run", help="run a script with this solver wherever it asks for Ipopt")
    _add_solver_options(run)
    run.set_defaults(tee=None, warmstart=None)
    run.add_argument("script", metavar="SCRIPT.py")
    run.add_argument("arguments", nargs=argparse.REMAINDER, metavar="ARGS", help="the script's own")
    return main


def _add_study(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--vary", action="append", default=[], metavar="NAME=A,B,...", help="an axis of the grid; names as for --set")
    add("--methods", nargs="+", metavar="NAME", help="the methods (auto)")
    add("--starts", type=int, default=0, help="the number of random starts, in place of the model's own")
    add("--seed", type=int, default=0, help="of the random starts")
    add("--spread", type=float, default=1.0, help="how far a random start moves each variable, relative to its size")
    add("--record", nargs="+", default=[], metavar="COMPONENT", help="components whose values go into the rows")
    add("--file", help="rows are added to it as they finish, and a study resumes from it")
    add("--csv", metavar="FILE", help="write the table")
    add("--workers", type=int, help="the number of local processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster, to use in place of local processes")


def _add_model(command: argparse.ArgumentParser) -> None:
    command.add_argument("model", help="a gallery name, FILE.py, or FILE.py:NAME")
    command.add_argument("data", nargs="?", help="a .dat file for an abstract model")
    command.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="a builder's argument or a mutable Param"
    )


def _add_solver_options(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("solver options")
    for name in Options.names():
        if name not in NOT_SCALAR:
            flags = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
            group.add_argument(*flags, dest=name, type=parse_value, metavar="VALUE", help=HELP.get(name))
    group.add_argument("--tee", action="store_true", help="print the iteration table")
    group.add_argument("--warmstart", action="store_true", help="start from the model's dual suffix")
    fallback = "whether a failed auto gives the model to direct Ipopt (yes, but not in compare)"
    group.add_argument("--fallback", action=argparse.BooleanOptionalAction, help=fallback)
    group.add_argument("--controls", nargs="+", metavar="VARIABLE", help="the controls, where the split matters")
    group.add_argument("--ipopt-option", action="append", default=[], metavar="NAME=VALUE", help="passed to Ipopt")


def assignments(texts: list[str], flag: str) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise OptionError(f"{flag} takes NAME=VALUE, not '{text}'.")
    return dict(text.split("=", 1) for text in texts)


def settings(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: literal(text) for name, text in assignments(arguments.set, "--set").items()}


def grid(arguments: argparse.Namespace) -> dict[str, list[Any]]:
    axes = assignments(arguments.vary, "--vary")
    return {name: [literal(value.strip()) for value in text.split(",")] for name, text in axes.items()}


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    given = {name: value for name in Options.names() if (value := getattr(arguments, name, None)) is not None}
    return given | {"ipopt_options": assignments(arguments.ipopt_option, "--ipopt-option")}


def methods(arguments: argparse.Namespace, default: list[Any]) -> list[Any]:
    """--methods, split at commas too; or --method beside direct Ipopt; or the default."""
    if arguments.methods:
        return [name for entry in arguments.methods for name in entry.split(",") if name]
    return list(dict.fromkeys([arguments.method, "ipopt"])) if arguments.method else default
