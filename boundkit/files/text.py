"""Opening a user's file, in whatever encoding it was saved."""

import codecs
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from boundkit.errors import BoundkitWarning, InputError, quoted
from boundkit.limits import Limit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_path(file: object) -> Path:
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"{quoted(file)} is not a file's name; give one")
    return Path(file)


def warn(path: Path, message: str) -> None:
    warnings.warn(f"{path}: {message}", BoundkitWarning, stacklevel=2)


@contextmanager
def reading(path: Path, limit: Limit) -> Iterator[None]:
    """Refuses a file past the limit, and puts the file's name on every error about it."""
    try:
        if not path.is_file():
            raise InputError(
                "is a folder; name a file" if path.is_dir() else "no such file; check the path"
            )
        limit.enforce(path.stat().st_size)
        yield
    except InputError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise type(error)(f"{path}{joint}{error}") from None
    except OSError as error:
        raise InputError(
            f"{str(path)[:200]}: {error.strerror}; check the path and its permissions"
        ) from None
    except UnicodeError:
        raise InputError(f"{path}: the text's encoding is broken; save it as UTF-8") from None


def _decodes(path: Path, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        with path.open("rb") as file:
            while chunk := file.read(2**20):
                decoder.decode(chunk)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if b"\0" in head:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if min(even, odd) > len(head) / 20 or max(even, odd) < len(head) / 4:
            raise InputError("is not a text file; save it as UTF-8 text")
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(path, "utf-8"):
        return "utf-8"
    warn(path, "is not UTF-8, so it was read as Western European text; names may be misspelt")
    return "cp1252" if _decodes(path, "cp1252") else "latin-1"


def opened(path: Path) -> IO[str]:
    """Every kind of line end reads as a plain one."""
    return path.open(encoding=_encoding(path))
