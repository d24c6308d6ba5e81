"""What the solver classes of both Pyomo interfaces share."""

import logging
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any, TextIO

from ..driver.result import Result
from ..driver.solver import Solver
from ..errors import OptionError
from ..ipopt.session import resolve_binding
from ..ipopt.settings import checked_options
from ..options import Options, choose, parse_value

logger = logging.getLogger("sp_pyomo")

TIME_LIMITS = ("max_cpu_time", "max_wall_time", "timelimit")
# These concern Ipopt's executable or its printing, and change no answer.
IGNORED = (
    "halt_on_ampl_error",
    "wantsol",
    "outlev",
    "print_level",
    "file_print_level",
    "print_user_options",
    "print_frequency_iter",
    "print_frequency_time",
    "print_timing_statistics",
    "sb",
    "solver",
)


def package_version() -> tuple[int, ...]:
    return tuple(int(part) for part in version("sp-pyomo").split(".")[:3])


class Streams:
    """Writes to several streams, and keeps the text."""

    def __init__(self, streams: Sequence[TextIO]) -> None:
        self._streams, self.parts = streams, list[str]()

    def write(self, text: str) -> None:
        self.parts.append(text)
        for stream in self._streams:
            stream.write(text)

    def flush(self) -> None:
        for stream in self._streams:
            stream.flush()


class Backend:
    """Solves with options written for this solver or for Ipopt, and keeps the last model compiled."""

    def __init__(self, defaults: Mapping[str, Any]) -> None:
        self._defaults = defaults
        self._last: tuple[Any, Solver] | None = None

    def solve(self, model: Any, given: Mapping[str, Any], streams: Sequence[TextIO]) -> tuple[Result, str]:
        """The result, not loaded, and the log."""
        options, log_file = translate({**self._defaults, **{k: v for k, v in given.items() if v is not None}})
        if self._last is None or self._last[0] is not model:
            self._last = (model, Solver(model))
        log = Streams(streams)
        result = self._last[1]._solve(**options | {"tee": log})
        text = "".join(log.parts)
        if log_file:
            with open(log_file, "w", encoding="utf-8") as file:
                file.write(text)
        return result, text

    def __reduce__(self) -> tuple[type, tuple[Mapping[str, Any]]]:
        return Backend, (self._defaults,)  # a copy or a pickle leaves the compiled model behind


def translate(given: Mapping[str, Any]) -> tuple[dict[str, Any], str | None]:
    """Our options, with Ipopt's own under `ipopt_options`; and the file that `output_file` names."""
    options: dict[str, Any] = {}
    for_ipopt = dict(given.get("ipopt_options") or {})
    for name, value in given.items():
        name = name.removeprefix("OF_")
        value = parse_value(value) if isinstance(value, str) else value
        if name in TIME_LIMITS:
            options["time_limit"] = value
        elif name == "warm_start_init_point":
            options["warmstart"] = value in ("yes", True)
        elif name in Options.names():
            options[name] = value
        elif name not in (*IGNORED, "output_file"):
            for_ipopt[name] = value
            _check_ipopt_option(name, value, given.get("ipopt_binding", "auto"))
    return options | {"ipopt_options": for_ipopt}, given.get("output_file")


def _check_ipopt_option(name: str, value: Any, binding: str) -> None:
    if name == "linear_solver":
        return
    try:
        checked_options(resolve_binding(binding), {name: value})
    except OptionError as refusal:
        try:
            choose("option", name, Options.names())
        except OptionError as unknown:
            raise OptionError(f"{refusal} {unknown}") from None
