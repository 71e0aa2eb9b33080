"""System files."""

import decimal
import inspect
import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from boundkit import limits
from boundkit.errors import InputError, LimitError
from boundkit.files import schema, text
from boundkit.model.kinds import KINDS
from boundkit.model.laws import LAWS, Law
from boundkit.model.sets import Schedules
from boundkit.model.system import Phase, System
from boundkit.model.trace import Trace

Keys = Mapping[str, Any]


@contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}{'.' if error.argument else ': '}{error}") from None


def read_document(path: Path) -> dict[str, Any]:
    """Call it inside `text.reading`."""
    with text.opened(path) as file:
        try:
            return schema.validated(tomllib.loads(file.read(), parse_float=decimal.Decimal))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"is not valid TOML: {error}; mend that line") from None
        except (RecursionError, decimal.InvalidOperation):
            raise LimitError(
                "nests too deeply, or has a number far too large; simplify it"
            ) from None
        except ValueError as error:
            if type(error) is not ValueError:
                raise
            raise LimitError("has a number with too many digits; round it") from None


def build_set(keys: Keys, folder: Path, queues: Any = ()) -> Schedules:
    given = dict(keys)
    build = KINDS[given.pop("kind")]
    source = {key: given.pop(key) for key in ("file", "variable", "sheet") if key in given}
    for name in inspect.signature(build).parameters.keys() & schema.MATRICES:
        if (name in given) == ("file" in source) or (source and "file" not in source):
            raise InputError(f"needs `{name}` or `file`, and not both")
        if source:
            from boundkit.files.matrices import read_matrix

            rows = read_matrix(folder / source.pop("file"), **source)
            given[name] = [x for row in rows for x in row] if name == "limits" else rows
    if queues and given.get("queues") == len(queues):
        given["queues"] = queues  # so that edges may use the system's names
    return build(**given)


def build_system(keys: Keys, folder: Path, name: str) -> System:
    queues = list(keys.get("queues", ()))

    def law(given: Keys) -> Law:
        if given["law"] != "trace":
            return LAWS[given["law"]](
                **{key: value for key, value in given.items() if key != "law"}
            )
        from boundkit.files.traces import read_counts

        counts, names = read_counts(given, folder, queues)
        queues.extend([] if queues else names)
        return Trace(
            counts=counts, **{key: given[key] for key in ("block", "after") if key in given}
        )

    def parts(table: Keys, prefix: str) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for part in ("schedules", "arrivals", "departures"):
            if part in table:
                with within(prefix + part):
                    found[part] = (
                        build_set(table[part], folder, queues)
                        if part == "schedules"
                        else law(table[part])
                    )
                if isinstance(names := table[part].get("queues"), list) and not queues:
                    queues.extend(names)
        return found

    limits.PHASES.enforce(len(keys.get("phases", ())), "phases")
    common = parts(keys, "")
    numbered = enumerate(keys.get("phases", ()), 1)
    phases = [Phase(table["slots"], **parts(table, f"phases[{k}].")) for k, table in numbered]
    return System(
        **common,
        phases=phases,
        start=keys.get("start", 0),
        queues=queues,
        name=keys.get("name", name),
    )


def load(file: str | os.PathLike[str]) -> System:
    """Read a system file. Paths inside it are relative to it."""
    path = Path(str(file))
    with text.reading(path, limits.SYSTEM_BYTES):
        return build_system(read_document(path), path.parent, path.stem)
