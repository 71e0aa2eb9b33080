"""The compiled functions that Python calls, and their cache on disk."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from boundkit.engine.kernels import hull
from boundkit.engine.kernels.simd import every, fused, larger, load, store
from boundkit.engine.kernels.slots import choose, draw, read_trace
from boundkit.engine.kernels.tables import EP, LYAPOPT, MAXWEIGHT, TRACE
from boundkit.engine.policies import TIE

# numba's cache watches only the file of the function that it stores. The functions below close
# over this digest, which joins the cache key, so a change to any kernel is seen.
_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(map(Path.read_bytes, _SOURCES)) + repr(TIE).encode()).hexdigest()
_building = threading.Lock()


def _cached(function: Callable[..., Any], allocates: bool) -> Any:
    options = {"nogil": True, "error_model": "numpy", "_nrt": allocates}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write: compile in memory
        return numba.njit(**options)(function)


@cache
def on_hull() -> Any:
    digest = _DIGEST

    def decide(points: Any, watched: Any, squares: bool, by_total: bool, chosen: Any) -> None:
        assert digest
        hull.decide(points, watched, squares, by_total, chosen)

    return _cached(decide, allocates=True)


def advance(with_hulls: bool) -> Any:
    with _building:
        return _advance(with_hulls)


@cache
def _advance(with_hulls: bool) -> Any:
    digest = _DIGEST

    def advance(tables: Any, state: Any, phases: Any, past: int, record: Any) -> None:
        """Run the slots after `past`, one for each of `phases`. `record` may be empty."""
        assert digest
        n = tables.rates.shape[1]
        arrived, queues, chosen = state.scratch[0], state.scratch[1], state.scratch[2]
        served, means = state.scratch[3], state.scratch[4]
        for g in range(len(state.left)):
            seen = state.seen[g]
            for step in range(len(phases)):
                t, phase = past + step + 1, phases[step]
                stream = (state.words[g, 0], state.pool[g, 0], state.cursor[g, 0])
                law, given = tables.laws[phase, 0], tables.parameters[phase, 0]
                if law[0] == TRACE:
                    read_trace(stream, tables, t, state.position[g], arrived)
                else:
                    for i in range(n):
                        store(means, i, every(tables.rates[phase, i]))
                    draw(stream, law, given, tables.outcomes, means, arrived)
                for i in range(n):
                    store(seen, i, load(seen, i) + load(arrived, i))
                    if len(record):
                        store(record[step, g, 0], i, load(arrived, i))
                rows = tables.rows[tables.sets[phase, 0] : tables.sets[phase, 1]]
                law, given = tables.laws[phase, 1], tables.parameters[phase, 1]
                for p in range(len(tables.policies)):
                    policy, left, sums = tables.policies[p], state.left[g, p], state.sums[g, p]
                    total = before = squares = every(0.0)
                    for i in range(n):
                        queue = load(left, i) + load(arrived, i)
                        store(queues, i, queue)
                        total, before = total + queue, before + load(left, i)
                        squares = fused(queue, queue, squares)
                    store(sums, 0, total)
                    store(sums, 1, before)
                    store(sums, 2, squares)
                    store(sums, 3, load(sums, 3) + total)
                    watched = queues
                    if policy == EP:
                        watched = means
                        for i in range(n):
                            store(means, i, load(seen, i) / t)
                    listed = True
                    if with_hulls:  # noqa: SIM102 (numba drops the branch only in this form)
                        if tables.sets[phase, 2] and policy != MAXWEIGHT:
                            hull.decide(rows, watched, policy == LYAPOPT, tables.by_total, chosen)
                            listed = False
                    if listed:
                        choose(policy, rows, tables.slack[phase, p], watched, chosen)
                    stream = (state.words[g, p + 1], state.pool[g, p + 1], state.cursor[g, p + 1])
                    draw(stream, law, given, tables.outcomes, chosen, served)
                    for i in range(n):
                        store(left, i, larger(load(queues, i) - load(served, i), 0.0))
                    if len(record):
                        for part in range(1, 4):
                            for i in range(n):
                                store(record[step, g, 3 * p + part], i, load(state.scratch[part], i))

    return _cached(advance, allocates=with_hulls)
