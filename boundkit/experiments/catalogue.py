"""The experiments by name. Each one's docstring is its description."""

from collections.abc import Callable

from boundkit.experiments import figures, table
from boundkit.experiments.study import Outcome, Study

EXPERIMENTS: dict[str, Callable[[Study], Outcome]] = {
    each.__name__.replace("_", "-"): each
    for each in (
        figures.gap,
        figures.heavy_traffic,
        figures.interior,
        table.table,
        figures.servers,
        figures.ep,
        figures.coupling,
    )
}
