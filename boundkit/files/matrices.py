"""A matrix from CSV, a workbook, .npy or .mat, with exact entries."""

import math
import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from boundkit import limits
from boundkit.errors import InputError, quoted, unknown
from boundkit.files import text
from boundkit.files.tables import Table, folded, matched
from boundkit.model.numbers import Matrix, amount, matrix

_BINARY = (".npy", ".mat")


def read_matrix(
    path: Path,
    role: str,
    queues: Sequence[str],
    variable: str | None = None,
    sheet: str | None = None,
) -> tuple[Any, Sequence[str]]:
    """A set's `points`, `rates`, `limits` or `edges`, and the queues' names if the file has them.

    Rows or columns that are labelled with the names in `queues` are put in that order.
    """
    with text.reading(path, limits.MATRIX_BYTES):
        if path.suffix.lower() in _BINARY:
            rows, row_labels, column_labels = _from_array(path, variable), list[str](), list[str]()
        elif role == "edges":
            return _edges(Table(path, sheet), queues), ()
        else:
            rows, row_labels, column_labels = _from_table(Table(path, sheet), queues)
        if role == "edges":
            return rows, ()
        # From here a row is a queue.
        views = [(rows, row_labels), (tuple(zip(*rows)), column_labels)]
        if role == "points" or (role == "limits" and len(rows) == 1):
            views.reverse()
        by_queue, names = views[0]
        for view, labels in views:
            if order := matched(labels, queues):
                by_queue = tuple(view[k] for k in order)
                break
        if role == "limits":
            if len(by_queue[0]) > 1:
                raise InputError("has several rows and columns; give one limit for each queue")
            return [limit for (limit,) in by_queue], names
        return (tuple(zip(*by_queue)) if role == "points" else by_queue), names


def _from_array(path: Path, variable: str | None) -> Matrix:
    try:
        npy = path.suffix.lower() == ".npy"
        array = np.load(path, mmap_mode="r") if npy else _from_matlab(path, variable)
    except InputError:
        raise
    except Exception:  # these readers raise whatever a damaged file leads them to
        raise InputError(
            "cannot be read; save it again as plain numbers (from MATLAB, with -v7)"
        ) from None
    numeric = isinstance(array, np.ndarray) and array.dtype.kind in "biuf"
    if not numeric or array.ndim not in (1, 2):
        raise InputError("does not hold a matrix of real numbers; save one")
    limits.ENTRIES.enforce(array.size)
    # Through text, so that a float32 means its own decimal, and a uint8 cannot wrap.
    array = array.astype(int) if array.dtype.kind == "b" else array
    return matrix(np.atleast_2d(array).astype(str).tolist(), "")


def _from_matlab(path: Path, variable: str | None) -> Any:
    from scipy import io, sparse

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            shapes = {name: shape for name, shape, _ in io.whosmat(path)}
        except TypeError:  # a workspace that holds objects can be loaded, but not listed
            shapes = {name: np.shape(x) for name, x in io.loadmat(path).items() if name[0] != "_"}
        if variable is None and len(shapes) != 1:
            raise InputError(f"holds {len(shapes)} variables; name one with `variable`")
        if (variable := variable or next(iter(shapes))) not in shapes:
            raise InputError(unknown("variable", variable, shapes))
        limits.ENTRIES.enforce(math.prod(shapes[variable]))
        found = io.loadmat(path, variable_names=[variable])[variable]
    return found.toarray() if sparse.issparse(found) else found


def _from_table(table: Table, queues: Sequence[str]) -> tuple[Matrix, list[str], list[str]]:
    """The numbers, the rows' labels and the columns'."""
    places, rows, labels = table.find_numbers(queues), list[Any](), list[str]()
    entry = lru_cache(maxsize=None)(amount)
    for lines, firsts, columns in table.numbers(places):
        limits.ENTRIES.enforce((len(rows) + len(lines)) * len(places))
        labels += firsts
        for line, *cells in zip(lines, *columns):
            if "" in cells:
                raise InputError(f"line {line}: an entry is empty; write 0 where 0 is meant")
            rows.append(tuple(entry(cell, f"line {line}") for cell in cells))
    return tuple(rows), labels, table.names(places)


def _edges(table: Table, queues: Sequence[str]) -> list[list[int | str]]:
    """Each end is a queue's name or number. A first row with neither is a header."""
    names = {folded(name): name for name in queues}

    def end(cell: str) -> int | str:
        return names.get(folded(cell), int(cell) if cell.isdecimal() and len(cell) < 9 else cell)

    edges: list[list[int | str]] = []
    for _, columns in table.chunks([0, 1]):
        limits.ENTRIES.enforce(2 * len(edges))
        edges += [[end(a), end(b)] for a, b in zip(*columns)]
    if all(isinstance(x, str) and x not in queues for x in edges[0]):
        text.warn(table.path, f"took {quoted(edges.pop(0))} as a header, not as an edge")
    return edges
