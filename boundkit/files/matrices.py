"""A matrix from CSV, a workbook, .npy or .mat, with exact entries."""

import math
import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from boundkit import limits
from boundkit.errors import InputError, unknown
from boundkit.files import text
from boundkit.files.tables import Table
from boundkit.model.numbers import Matrix, amount, matrix


def read_matrix(path: Path, variable: str | None = None, sheet: str | None = None) -> Matrix:
    with text.reading(path, limits.MATRIX_BYTES):
        if path.suffix.lower() not in (".npy", ".mat"):
            return _from_table(Table(path, sheet))
        try:
            array = (
                np.load(path, mmap_mode="r")
                if path.suffix.lower() == ".npy"
                else _from_matlab(path, variable)
            )
        except InputError:
            raise
        except Exception:  # these readers raise whatever a damaged file leads them to
            raise InputError(
                "cannot be read; save it again as plain numbers (from MATLAB, with -v7)"
            ) from None
        if (
            not isinstance(array, np.ndarray)
            or array.dtype.kind not in "biuf"
            or array.ndim not in (1, 2)
        ):
            raise InputError("does not hold a matrix of real numbers; save one")
        limits.ENTRIES.enforce(array.size)
        # Through text, so that a float32 means its own decimal, and a uint8 cannot wrap.
        return matrix(
            np.atleast_2d(array * 1 if array.dtype.kind == "b" else array).astype(str).tolist(), ""
        )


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


def _from_table(table: Table) -> Matrix:
    places, rows = table.find_numbers(), list[Any]()
    entry = lru_cache(maxsize=None)(amount)
    for lines, columns in table.chunks(places):
        limits.ENTRIES.enforce((len(rows) + len(lines)) * len(places))
        for line, *cells in zip(lines, *table.with_points(lines, columns)):
            if "" in cells:
                raise InputError(f"line {line}: an entry is empty; write 0 where 0 is meant")
            rows.append(tuple(entry(cell, f"line {line}") for cell in cells))
    return tuple(rows)
