"""The user's files as their readers can take them: the file itself where possible, else a UTF-8 copy."""

import codecs
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from ..errors import ModelError

WIDE = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def readable_source(file: str) -> AbstractContextManager[str]:
    """Python reads every declared encoding but UTF-16."""
    content = Path(file).read_bytes()
    return _copy(content.decode("utf-16"), Path(file).name) if content.startswith(WIDE) else nullcontext(file)


def readable_data(file: str | None) -> AbstractContextManager[str | None]:
    """Pyomo trips over a byte-order mark, and over an ending in capitals."""
    if file is None:
        return nullcontext(file)
    path = Path(file)
    content = path.read_bytes()
    name = path.stem + path.suffix.lower()
    is_marked = content.startswith((*WIDE, codecs.BOM_UTF8))
    if not (is_marked or name.endswith(".dat")):  # other formats may be binary, or declare their encoding
        return nullcontext(file)
    try:
        text = content.decode("utf-16" if content.startswith(WIDE) else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ModelError(f"'{file}', line {line}: this is not UTF-8. Save the file as UTF-8.") from None
    if not text.strip():
        raise ModelError(f"The data file '{file}' is empty.")
    return _copy(text, name) if is_marked or name != path.name else nullcontext(file)


@contextmanager
def _copy(text: str, name: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / name
        copy.write_text(text, encoding="utf-8", newline="")
        yield str(copy)
