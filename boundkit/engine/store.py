"""Finished batches on disk, from which a stopped run resumes."""

import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from boundkit import atomic
from boundkit.errors import InputError
from boundkit.model.numbers import Floats

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Store:
    folder: Path

    @classmethod
    def claim(cls, out: Path, command: str, name: str, inputs: Mapping[str, Any]) -> "Store":
        """The store of one run of a command. A folder that holds a different run is refused."""
        folder = out / "batches" / name
        mine = json.loads(
            json.dumps({"format_version": FORMAT_VERSION, "command": command, **inputs})
        )
        for path in sorted(out.glob("batches/*/run.json")):
            try:
                theirs = dict(json.loads(path.read_bytes()))
            except (OSError, ValueError, TypeError):
                raise InputError(f"cannot read {path}; choose another folder", "out") from None
            compared = mine if path.parent == folder else ["command"]
            if differ := [key for key in compared if mine[key] != theirs.get(key)]:
                raise InputError(
                    f"{out} holds a different run (its {differ[0]} is {theirs.get(differ[0])}); "
                    "repeat that command, or choose another folder",
                    "out",
                )
        atomic.write(folder / "run.json", json.dumps(mine, indent=2) + "\n")
        return cls(folder)

    def read(self, key: str) -> Floats | None:
        try:
            return np.asarray(np.load(self.folder / f"{key}.npy"))
        except (OSError, ValueError, EOFError):
            return None

    def write(self, key: str, batch: Floats) -> None:
        buffer = io.BytesIO()
        np.save(buffer, batch)
        atomic.write(self.folder / f"{key}.npy", buffer.getvalue())
