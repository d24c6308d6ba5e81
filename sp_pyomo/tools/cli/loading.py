"""Find a model by its gallery name or in the user's own file."""

import ast
import inspect
import pkgutil
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.numvalue import is_fixed

from ...errors import ModelError, OptionError
from ...frontend.compile.grey_box import grey_blocks
from ...frontend.expressions.internals import utf8_data_files
from ...modelling.arrays.components import ArrayParam
from ...options import choose, parse_value

GALLERY = "sp_pyomo.models"
BUILDERS = ("build", "create_model", "build_model", "make_model", "pyomo_create_model")


def gallery() -> dict[str, ModuleType]:
    names = sorted(module.name for module in pkgutil.iter_modules(import_module(GALLERY).__path__))
    return {name: import_module(f"{GALLERY}.{name}") for name in names}


def literal(text: str) -> Any:
    """A Python literal where the text is one, else a number or the text itself."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return {"true": True, "false": False}.get(text, parse_value(text))


def load_model(source: str, data: str | None = None, settings: Mapping[str, Any] | None = None) -> Any:
    """`source` is a gallery name, `file.py` or `file.py:name`. `settings` go to the builder, or to mutable Params."""
    settings = dict(settings or {})
    model = _find(source)
    if not isinstance(model, BlockData):
        with _blaming(source):
            model = model(**_arguments(model, settings, source))
        if not isinstance(model, BlockData):
            raise ModelError(f"The function in '{source}' returned {type(model).__name__}, not a Pyomo model.")
    if not model.is_constructed():
        with _blaming(data or source):
            model = _instance(model, data)
        for empty in (each for each in model.component_objects(pyo.Set) if data is None and not len(each)):
            raise ModelError(
                f"The model in '{source}' is abstract, and its set '{empty.name}' is empty. Give a data file."
            )
    elif data is not None:
        raise OptionError(f"The model in '{source}' is concrete, so it cannot take the data file '{data}'.")
    _set_params(model, settings)
    _check_not_empty(model, source)
    return model


def _check_not_empty(model: Any, source: str) -> None:
    parts = model.component_data_objects((pyo.Objective, pyo.Constraint), active=True)
    if not grey_blocks(model) and all(is_fixed(part.expr) for part in parts):
        raise ModelError(
            f"The model in '{source}' has nothing to solve: no objective or constraint has a free variable."
        )


@dataclass(frozen=True)
class Builder:
    """`load_model` as the builder of a study."""

    source: str
    data: str | None
    settings: Mapping[str, Any]
    folder: Path = field(default_factory=Path.cwd, repr=False)  # a worker's own may be another

    def __call__(self, **parameters: Any) -> Any:
        source = self.source if self._file is None else str(self.folder / self.source)
        return load_model(source, self.data and str(self.folder / self.data), {**self.settings, **parameters})

    @property
    def _file(self) -> Path | None:
        name = self.source.rpartition(":")[0] if ".py:" in self.source else self.source
        return self.folder / name if name.endswith(".py") or (self.folder / name).is_file() else None


def _instance(model: Any, data: str | None) -> Any:
    if data is None:
        return model.create_instance()
    if not Path(data).read_text(encoding="utf-8-sig").strip():
        raise ModelError(f"The data file '{data}' is empty.")
    with utf8_data_files():
        return model.create_instance(pyo.DataPortal(model=model, filename=data, using=Path(data).suffix.lower()))


def _find(source: str) -> Any:
    file, _, name = source.rpartition(":") if ".py:" in source else (source, "", "")
    path = Path(file)
    if path.suffix != ".py" and not path.is_file():
        choose("gallery model", source, gallery())
        return gallery()[source].build
    if not path.is_file():
        raise ModelError(f"There is no file '{file}'.")
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.insert(0, folder)  # as when Python runs the file
    with _blaming(file):
        path.read_text(encoding="utf-8-sig")  # Python's own message for another encoding does not name the cause
        namespace = runpy.run_path(file, run_name=path.stem)
    if name:
        choose(f"name in '{file}':", name, [key for key in namespace if not key.startswith("__")])
        return namespace[name]
    models = [value for value in namespace.values() if isinstance(value, pyo.Model)]
    functions = [f for f in namespace.values() if inspect.isfunction(f) and f.__module__ == path.stem]
    named = [namespace[key] for key in ("build", "model", *BUILDERS) if key in namespace]
    candidates = (
        [found for found in named if isinstance(found, BlockData) or callable(found)][:1] or models or functions
    )
    if len({id(candidate) for candidate in candidates}) != 1:
        raise ModelError(
            f"'{file}' must define `model`, or a function `build` that returns one. Name another as '{file}:name'."
        )
    return candidates[0]


def _arguments(builder: Callable[..., Any], settings: dict[str, Any], source: str) -> dict[str, Any]:
    """Take the builder's own parameters out of the settings."""
    if not callable(builder):
        raise ModelError(f"'{source}' is neither a Pyomo model nor a function.")
    parameters = inspect.signature(builder).parameters
    if getattr(builder, "__module__", "").startswith(GALLERY):
        for name in settings:
            choose(f"parameter of {source}:", name, parameters)
    takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {name: settings.pop(name) for name in list(settings) if takes_all or name in parameters}


def _set_params(model: Any, settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        param = model.find_component(name)
        if isinstance(param, ArrayParam):
            param.set_value(value)
            continue
        if getattr(param, "ctype", None) is not pyo.Param or not param.parent_component().mutable:
            mutable = [p.name for p in model.component_objects(pyo.Param) if p.mutable]
            choose("parameter or mutable Param", name, mutable)
        with _blaming(f"--set {name}"):
            param.store_values(value) if param.is_indexed() else param.set_value(value)


@contextmanager
def _blaming(source: str) -> Iterator[None]:
    """Report an exception from the user's code or data as a ModelError, with the line."""
    try:
        yield
    except (ModelError, OptionError):
        raise
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ModelError(
            f"'{source}', or a file that it reads, is not UTF-8 in line {line}. Save the file as UTF-8."
        ) from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if Path(frame.filename).name == Path(source.split(".py:")[0]).name]
        where = f", line {lines[-1]}" if lines else ""
        raise ModelError(f"'{source}'{where}: {type(error).__name__}: {error}") from error
