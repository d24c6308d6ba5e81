"""What the solver classes of both Pyomo interfaces share."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, ClassVar, TextIO

from ...algorithm.ipopt.session import ipopt_version, resolve_binding
from ...algorithm.ipopt.settings import has_linear_solver
from ...algorithm.termination.monitor import write_safely
from ..driver.solver import Solver
from ..results.result import Result
from .ipopt_log import log_file_text
from .ipopt_options import OutputFile, translate


@cache
def package_version() -> tuple[int, ...]:
    return tuple(int(part) for part in version("sp-pyomo").split(".")[:3])


class LikeIpopt:
    """The members that libraries ask of either of Pyomo's interfaces to Ipopt."""

    defaults: ClassVar[dict[str, Any]] = {}
    stands_in: ClassVar[bool] = False  # for Ipopt, under its name

    def version(self) -> tuple[int, ...]:
        """Callers that ask for Ipopt compare this with Ipopt's releases, so they get that of the Ipopt inside."""
        return ipopt_version(self._binding()) if self.stands_in else package_version()

    def has_linear_solver(self, linear_solver: str) -> bool:
        return has_linear_solver(self._binding(), linear_solver)

    def _binding(self) -> str:
        return resolve_binding(self.defaults.get("ipopt_binding", "auto"))


class Streams:
    """Writes to several streams, and keeps the text."""

    def __init__(self, streams: Sequence[TextIO]) -> None:
        self._streams = streams
        self.parts = list[str]()

    def write(self, text: str) -> None:
        self.parts.append(text)
        for stream in self._streams:
            write_safely(stream, text)

    def flush(self) -> None:
        for stream in self._streams:
            stream.flush()


class Backend:
    """Solves with options written for this solver or for Ipopt, and keeps the last model compiled."""

    def __init__(self, defaults: Mapping[str, Any]) -> None:
        self._defaults = defaults
        self._last: tuple[Any, Solver] | None = None

    def solve(
        self, model: Any, given: Mapping[str, Any], streams: Sequence[TextIO], log_file: str | None = None
    ) -> tuple[Result, str]:
        """The result, not loaded, and the log."""
        options, output_file = translate({**self._defaults, **{k: v for k, v in given.items() if v is not None}})
        if self._last is None or self._last[0] is not model:
            self._last = (model, Solver(model))
        log = Streams(streams)
        result = self._last[1]._solve(**options | {"tee": log})
        text = "".join(log.parts)
        for path, appends in filter(None, (output_file, OutputFile(Path(log_file), False) if log_file else None)):
            with path.open("a" if appends else "w", encoding="utf-8") as file:
                file.write(log_file_text(text, result))
        return result, text

    def __reduce__(self) -> tuple[type, tuple[Mapping[str, Any]]]:
        return Backend, (self._defaults,)  # a copy or a pickle leaves the compiled model behind
