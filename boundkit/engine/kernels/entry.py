"""The compiled functions that Python calls, and their cache on disk."""

import hashlib
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba import carray

from boundkit.engine.kernels import hull
from boundkit.engine.kernels.samplers import STREAM_ROWS
from boundkit.engine.kernels.simd import LANES, address, every, load, skip, store
from boundkit.engine.kernels.slots import (
    arrive,
    choose,
    copy,
    costs,
    draw,
    prepare,
    read_trace,
    short,
)
from boundkit.engine.kernels.tables import EP, HULL, LYAPOPT, MAXWEIGHT, SINGLE, TRACE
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
        numbers = address(tables.numbers)
        work = address(state.work)
        arrived, queues = address(state.arrived), address(state.queues)
        rates = address(state.rates)
        chosen = address(state.chosen)
        served = address(state.served)
        prepared = -1
        for g in range(len(state.left)):
            seen, streams = address(state.seen[g]), address(state.streams[g])
            lefts, all_sums = address(state.left[g]), address(state.sums[g])
            for step in range(len(phases)):
                t, phase = past + step + 1, phases[step]
                law = address(tables.laws[phase, 0])
                if law[0] == TRACE:
                    read_trace(
                        n, law, address(tables.trace), t, skip(seen, n * LANES), streams, arrived
                    )
                else:
                    if phase != prepared:
                        for i in range(n):
                            store(rates, i, every(tables.rates[phase, i]))
                        prepare(n, law, skip(numbers, law[3]), rates)
                        prepared = phase
                    draw(n, law, skip(numbers, law[3]), rates, streams, arrived)
                for i in range(n):
                    store(seen, i, load(seen, i) + load(arrived, i))
                if len(record):
                    copy(n, arrived, address(record[step, g, 0]))
                law, kind = address(tables.laws[phase, 1]), address(tables.sets[phase])
                layout = address(tables.layouts[kind[1] :])
                levels = skip(numbers, kind[2])
                rows = skip(numbers, kind[3])
                for p in range(len(tables.policies)):
                    policy, left = tables.policies[p], skip(lefts, p * n * LANES)
                    arrive(n, left, arrived, queues, skip(all_sums, 4 * p * LANES))
                    watched = served if policy == EP else queues
                    for i in range(n * (policy == EP)):
                        store(watched, i, load(seen, i) / t)
                    decided = kind[0] == SINGLE
                    for i in range(n * decided):
                        store(chosen, i, every(rows[i]))
                    if with_hulls:  # noqa: SIM102 (numba drops the branch only in this form)
                        if kind[0] == HULL and policy != MAXWEIGHT:
                            points = carray(rows, (layout[0], n))
                            columns = carray(watched, (n, LANES))
                            out = carray(chosen, (n, LANES))
                            hull.decide(points, columns, policy == LYAPOPT, tables.by_total, out)
                            decided = True
                    if not decided:
                        costs(n, policy, layout, levels, watched, work)
                        choose(n, layout[0], rows, work, chosen)
                    stream = skip(streams, (p + 1) * STREAM_ROWS * LANES)
                    prepare(n, law, skip(numbers, law[3]), chosen)
                    draw(n, law, skip(numbers, law[3]), chosen, stream, served)
                    for i in range(n):
                        store(left, i, short(load(queues, i), load(served, i)))
                    if len(record):
                        copy(n, queues, address(record[step, g, 3 * p + 1]))
                        copy(n, chosen, address(record[step, g, 3 * p + 2]))
                        copy(n, served, address(record[step, g, 3 * p + 3]))

    return _cached(advance, allocates=with_hulls)
