"""Options written for Ipopt, in our terms."""

import os
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...algorithm.ipopt.session import resolve_binding
from ...algorithm.ipopt.settings import checked_options, depends_on_build
from ...errors import OptionError
from ...options import Options, choose, is_number, parse_value

TIME_LIMITS = ("time_limit", "max_cpu_time", "max_wall_time", "timelimit")
ALIASES = {"maxit": "max_iter"}
DEFAULT_FILE = "ipopt.opt"
FORTRAN_NUMBER = re.compile(r"^([-+]?[\d.]+)[dD]([-+]?\d+)$")  # such as 1d-8, which Ipopt reads
# These concern Ipopt's executable, its printing or its scaling, and change no answer.
IGNORED = (
    *("halt_on_ampl_error", "wantsol", "outlev", "sb", "solver", "file_print_level", "file_append"),
    *("print_level", "print_user_options", "print_frequency_iter", "print_frequency_time", "print_timing_statistics"),
    *("ignore_variable_scaling", "ignore_constraint_scaling"),  # WaterTAP's
)


class OutputFile(NamedTuple):
    path: Path
    appends: bool


def translate(given: Mapping[str, Any]) -> tuple[dict[str, Any], OutputFile | None]:
    """Our options, with Ipopt's own under `ipopt_options`; and the file that `output_file` names.

    As in Ipopt, an option file has the last word. Pyomo writes the options that begin with OF_ to one of its own.
    """
    given = {ALIASES.get(name, name): value for name, value in given.items() if value is not None}
    written = {name.removeprefix("OF_"): given.pop(name) for name in list(given) if name.startswith("OF_")}
    given |= _file_options(given.pop("option_file_name", "" if written else None)) | written
    options: dict[str, Any] = {}
    for_ipopt = dict(given.get("ipopt_options") or {})
    limits = []
    for name, value in given.items():
        name = ALIASES.get(name, name)
        value = parse_value(value) if isinstance(value, str) else value
        if name in TIME_LIMITS:
            limits.append(value)
        elif name == "warm_start_init_point":
            options["warmstart"] = _is_yes(name, value)
        elif name in Options.names():
            options[name] = value
        elif name not in (*IGNORED, "output_file"):
            for_ipopt[name] = value
            _check_ipopt_option(name, value, given.get("ipopt_binding", "auto"))
    if limits:  # one that is no number is left for the check of the options to name
        options["time_limit"] = next((limit for limit in limits if not is_number(limit)), None) or min(limits)
    return options | {"ipopt_options": for_ipopt}, _output_file(given)


def _is_yes(name: str, value: Any) -> bool:
    word = value.lower() if isinstance(value, str) else value
    if word not in ("yes", "no", True, False):
        raise OptionError(f"Ipopt's option '{name}' must be yes or no, not {value!r}.")
    return word in ("yes", True)


def _output_file(given: Mapping[str, Any]) -> OutputFile | None:
    """Ipopt opens it first, and solves nothing if it cannot."""
    if not (name := given.get("output_file")):
        return None
    path = Path(str(name))
    if path.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise OptionError(f"The output_file '{path}' cannot be written. Name a file in a folder that exists.")
    return OutputFile(path, _is_yes("file_append", given.get("file_append", "no")))


def _file_options(name: str | None) -> dict[str, str]:
    path = Path(DEFAULT_FILE if name is None else name)
    if name == "" or (name is None and not path.is_file()):
        return {}
    try:
        words = [word for line in path.read_text(encoding="utf-8-sig").splitlines() for word in _words(line)]
    except UnicodeDecodeError:
        raise OptionError(f"The option file '{path}' is not UTF-8. Save it as UTF-8.") from None
    except (OSError, ValueError) as error:
        raise OptionError(f"The option file '{path}' cannot be read: {error}.") from None
    if len(words) % 2:
        raise OptionError(
            f"The option file '{path}' must hold pairs of a name and a value, and ends with '{words[-1]}'."
        )
    pairs = reversed(list(zip(words[::2], words[1::2])))  # the first setting of an option holds
    return {name.lower(): FORTRAN_NUMBER.sub(r"\1e\2", value) for name, value in pairs}


def _words(line: str) -> list[str]:
    lexer = shlex.shlex(line, posix=True)
    lexer.whitespace_split = True
    lexer.quotes = '"'
    lexer.escape = ""  # a backslash is part of a path
    return list(lexer)


def _check_ipopt_option(name: str, value: Any, binding: str) -> None:
    if depends_on_build(name, value):
        return
    try:
        checked_options(resolve_binding(binding), {name: value})
    except OptionError as refusal:
        try:
            choose("option", name, Options.names())
        except OptionError as unknown:
            raise OptionError(f"{refusal} {unknown}") from None
