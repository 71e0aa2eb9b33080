"""The result of `reproduce`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from boundkit.curves import Panel
from boundkit.report import catalogue
from boundkit.report.base import Report
from boundkit.report.blocks import Block, Facts, Heading, Table, Text, brief
from boundkit.theory.catalogue import lookup

if TYPE_CHECKING:
    from boundkit.experiments.study import Outcome

QUICK = "Quick run, not full size"
_RATIOS = {"1": "1", "09": "0.9", "08": "0.8"}


def _by_saturation(rows: Sequence[Mapping[str, Any]]) -> Table:
    def cells(row: Mapping[str, Any], part: str) -> tuple[str, str]:
        if (share := row[f"share_1_{part}"]) is None:
            return "-", "-"
        return f"{100 * share:.1f}", f"{row[f'median_ratio_{part}']:.2f}"

    columns = ("n", "Saturated", "Of them, <= 1", "Median", "Of the others, <= 1", "Median")
    lines = [
        (
            str(r["n"]),
            f"{100 * r['share_saturated']:.1f}",
            *cells(r, "saturated"),
            *cells(r, "others"),
        )
        for r in rows
    ]
    return Table(columns, "r" * 6, lines)


def _shares(rows: Sequence[Mapping[str, Any]]) -> list[Block]:
    def share(row: Mapping[str, Any], key: str) -> tuple[str, str]:
        ours, low, high = (100 * row[f"share_{key}{end}"] for end in ("", "_low", "_high"))
        published = row[f"published_{key}"]
        return f"{ours:.1f} +- {max(ours - low, high - ours):.1f}", brief(
            published and 100 * published, 4
        )

    columns = [name for ratio in _RATIOS.values() for name in (f"Ratio <= {ratio}", "Paper")]
    shares = [
        (str(row["n"]), *(cell for key in _RATIOS for cell in share(row, key))) for row in rows
    ]
    more = [
        (
            str(r["n"]),
            f"{r['median_ratio']:.2f}",
            f"{r['worst_ratio']:.2f}",
            f"{100 * r['share_above_11']:.1f}",
            f"{r['ns_lyapopt']:.0f}",
            f"{r['ns_maxweight']:.0f}",
        )
        for r in rows
    ]
    return [
        Table(("n", *columns), "r" * 7, shares),
        _by_saturation(rows),
        Table(
            ("n", "Median ratio", "Worst ratio", "Ratio > 1.1", "LyapOpt ns", "MaxWeight ns"),
            "r" * 6,
            more,
        ),
        Text(
            "Shares are per cent of scenarios; the ratio is LyapOpt's total over MaxWeight's. A"
            " scenario is saturated if some queue's rate is the most that it can be served. Times"
            " are for one decision."
        ),
    ]


def _ends(panels: Sequence[Panel]) -> Table:
    rows = [
        (
            panel.title,
            curve.label,
            brief(curve.x[-1]),
            brief(curve.y[-1], 4) + (f" +- {brief(margin, 2)}" if margin else ""),
        )
        for panel in panels
        for curve in panel.curves
        if curve.kind == "measured"
        for margin in [0 if curve.high is None else curve.high[-1] - curve.y[-1]]
    ]
    spelt = str.maketrans({"ρ": "rho", "√": "sqrt "})
    return Table(
        ("Panel", "Curve", "Last x", "Value there"),
        "plrr",
        [[cell.translate(spelt) for cell in row] for row in rows],
    )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Reproduction(Report):
    """With no `outcomes` it lists the experiments. `rows` are the table's, or else the curves'."""

    command = "reproduce"
    positional = ("name",)
    descriptions: Mapping[str, str]
    outcomes: Mapping[str, "Outcome"]
    files: Sequence[str] = ()

    @property
    def rows(self) -> list[dict[str, Any]]:
        if not self.outcomes:
            return [{"name": name, "description": text} for name, text in self.descriptions.items()]
        if table := self.outcomes.get("table"):
            return table.rows
        return [
            {"experiment": name} | row
            for name, each in self.outcomes.items()
            for p in each.panels
            for row in p.records()
        ]

    def _data(self) -> dict[str, Any]:
        methods = {name: outcome.method for name, outcome in self.outcomes.items()}
        return {
            "quick": bool(self.inputs.get("quick")),
            "methods": methods,
            "files": self.files,
            "rows": self.rows,
        }

    def _blocks(self) -> list[Block]:
        if not self.outcomes:
            hint = Text("For example: boundkit reproduce servers --out figures")
            return [
                Table(("Experiment", "What it shows"), "lp", list(self.descriptions.items())),
                hint,
            ]
        document: list[Block] = []
        for name, outcome in self.outcomes.items():
            document.append(
                Heading(
                    f"{name}: {self.descriptions[name]}" + f" {QUICK}." * bool(self.inputs["quick"])
                )
            )
            document += _shares(outcome.rows) if outcome.rows else [_ends(outcome.panels)]
            document.append(Text(f"{outcome.method} Seed {self.inputs['seed']}."))
        saved = Facts([("Wrote", ", ".join(self.files))])
        return [
            *document,
            saved if self.files else Text("To save the figures and their data, add --out DIR."),
        ]

    def _statements(self) -> list[Block]:
        tested = {"gap": "gap", "ep": "ep-corrected", "coupling": "kmt"}
        names = dict.fromkeys(tested.get(name, "lyapopt-general") for name in self.outcomes)
        return [block for name in names for block in catalogue.statement(lookup(name))]

    def _panels(self) -> list[Panel]:
        return [panel for outcome in self.outcomes.values() for panel in outcome.panels]
