"""The results of `simulate` and `replay`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundkit.curves import POLICY_LABELS, Z_95, Curve, Panel
from boundkit.model.numbers import Floats
from boundkit.model.system import System
from boundkit.report.base import Report
from boundkit.report.blocks import Block, Heading, Table, Text, brief, counted, horizon, joined


@dataclass(frozen=True)
class Estimate:
    """`mean` is the total at T, and `low` to `high` its 95% normal interval."""

    policy: str
    T: int
    mean: float
    stderr: float
    low: float
    high: float
    before_arrivals: float
    before_arrivals_stderr: float
    squares: float
    squares_stderr: float
    time_average: float
    time_average_stderr: float

    @classmethod
    def of(cls, policy: str, T: int, means: Floats, errors: Floats) -> "Estimate":
        mean, error, *others = np.column_stack([means, errors]).ravel().tolist()
        return cls(policy, T, mean, error, mean - Z_95 * error, mean + Z_95 * error, *others)

    def _cells(self) -> list[str]:
        values = list(vars(self).values())
        pairs = [values[2:4], values[6:8], values[8:10], values[10:]]
        cells = [
            brief(x, 4) + f" +- {brief(float(f'{Z_95 * e:.2g}'), 2)}" if e > 0 else brief(x)
            for x, e in pairs
        ]
        return [self.policy, horizon(self.T), *cells]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Simulation(Report):
    """`differences` are paired: each is one policy less another, on the same arrivals."""

    command = "simulate"
    system: System
    paths: int
    rows: Sequence[Estimate]
    differences: Sequence[Estimate]
    panels: Callable[[], list[Panel]]

    def _data(self) -> dict[str, Any]:
        return {
            "system": self.system.name,
            "paths": self.paths,
            "rows": self.rows,
            "differences": self.differences,
        }

    def _blocks(self) -> list[Block]:
        columns = ("Policy", "T", "Total", "Before arrivals", "Sum of squares", "Time average")
        document: list[Block] = [
            Heading(self.system.name),
            Table(columns, "lrrrrr", [row._cells() for row in self.rows]),
        ]
        if self.differences:
            cells = [row._cells()[:3] for row in self.differences]
            document.append(Table(("Paired difference", "T", "Total"), "lrr", cells))
        if self.paths == 1 and self.system.deterministic:
            return [*document, Text("Nothing here is random, so one path is the answer.")]
        how = f"{counted(self.paths, 'path')}, seed {self.inputs['seed']}."
        return [
            *document,
            Text(f"{how} Intervals are 95% and asymptotic; `check` gives guaranteed limits."),
        ]

    def _panels(self) -> list[Panel]:
        return self.panels()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Replay(Report):
    """One path. Arrays have a row for each slot and a column for each queue, by policy."""

    command = "replay"
    system: System
    arrivals: Floats
    queues: dict[str, Floats]
    schedules: dict[str, Floats]
    departures: dict[str, Floats]

    def _data(self) -> dict[str, Any]:
        names = ("arrivals", "queues", "schedule", "departures")
        rows = [
            {"policy": policy, "T": t, "total": slot[1].sum()} | dict(zip(names, slot))
            for policy, queues in self.queues.items()
            for t, slot in enumerate(
                zip(self.arrivals, queues, self.schedules[policy], self.departures[policy]), 1
            )
        ]
        return {"system": self.system.name, "queue_names": self.system.queues, "rows": rows}

    def _blocks(self) -> list[Block]:
        rows = [
            (
                row["policy"],
                str(row["T"]),
                *(", ".join(brief(x, 4) for x in row[k]) for k in list(row)[3:]),
            )
            for row in self._data()["rows"]
        ]
        heading = Heading(
            f"{self.system.name}: path {self.inputs['path']} of seed {self.inputs['seed']}"
        )
        totals = {policy: queues.sum(axis=1) for policy, queues in self.queues.items()}
        peaks = (f"{brief(x.max())} at slot {x.argmax() + 1} under {p}" for p, x in totals.items())
        return [
            heading,
            Text(f"Each cell lists: {', '.join(self.system.queues)}."),
            Table(
                ("Policy", "Slot", "Arrivals", "Queues", "Schedule", "Departures"), "lrpppp", rows
            ),
            Text(f"The total peaks at {joined(peaks)}."),
        ]

    def _panels(self) -> list[Panel]:
        slots = np.arange(1, len(self.arrivals) + 1)
        curves = [
            Curve(POLICY_LABELS.get(p, p), slots, q.sum(axis=1), policy=p)
            for p, q in self.queues.items()
        ]
        return [
            Panel(
                f"{self.system.name}, path {self.inputs['path']}",
                "Slot",
                "Total queue length",
                curves,
            )
        ]
