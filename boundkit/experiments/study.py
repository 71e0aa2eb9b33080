"""What an experiment is given, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from boundkit.curves import METRIC_LABELS, Panel
from boundkit.engine.policies import LYAPOPT, MAXWEIGHT
from boundkit.model.system import System
from boundkit.verify import sandwich
from boundkit.verify.measuring import Settings


@dataclass(frozen=True)
class Outcome:
    panels: list[Panel]
    method: str
    rows: list[dict[str, Any]] = field(default_factory=list)


@dataclass(frozen=True)
class Study:
    settings: Settings
    quick: bool = False
    n: tuple[int, ...] = ()
    scenarios: int | None = None
    sampler: str = "authors"
    set_seed: int = 42

    def paths(self, full: int) -> int:
        return self.settings.paths or (full // 10 if self.quick else full)

    def compare(
        self,
        system: System,
        T: int,
        paths: int,
        titles: dict[str, str],
        policies: Sequence[Any] = (LYAPOPT, MAXWEIGHT),
    ) -> list[Panel]:
        """A panel for each metric in `titles`."""
        horizons = sandwich.grid(T, 200 if system.deterministic else 60)
        curves = sandwich.measured(system, policies, horizons, paths, self.settings)
        return [
            Panel(title, "Horizon T (slots)", METRIC_LABELS[m], curves[m])
            for m, title in titles.items()
        ]
