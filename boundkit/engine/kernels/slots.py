"""One slot of the queueing dynamics, for a group of LANES paths."""

from typing import Any

import numpy as np

from boundkit.engine.kernels import samplers
from boundkit.engine.kernels.simd import (
    called,
    every,
    floor,
    fused,
    gather,
    inlined,
    larger,
    load,
    magnitude,
    smaller,
    store,
    where,
)
from boundkit.engine.kernels.tables import (
    BERNOULLI,
    CONSTANT,
    DISCRETE,
    GAMMA,
    LYAPOPT,
    MAXWEIGHT,
    ON_OFF_FACTOR,
    POISSON,
)
from boundkit.engine.policies import TIE


@called
def draw(stream: Any, law: Any, parameters: Any, outcomes: Any, means: Any, out: Any) -> None:
    """Each queue's draw around its row of `means`."""
    kind, shared, first, count = law[0], law[1], law[2], law[3]
    if kind == GAMMA:
        for i in range(len(parameters)):
            store(out, i, samplers.gamma(stream, load(means, i), parameters[i]))
        return
    u = every(0.0)
    for i in range(len(parameters)):
        mean = drawn = load(means, i)
        if kind == POISSON:
            drawn = samplers.poisson(stream, mean)
        elif kind != CONSTANT:
            if i == 0 or not shared:
                u = samplers.uniform(stream)
            if kind == DISCRETE:
                values = outcomes[0, i, first : first + count]
                cumulative = outcomes[1, i, first : first + count]
                drawn = samplers.discrete(u, values, cumulative) * (mean / parameters[i])
            else:
                if kind == BERNOULLI:
                    on = every(1.0)
                elif kind == ON_OFF_FACTOR:
                    on = mean * parameters[i]
                else:
                    on = mean + parameters[i] / where(mean > 0, mean, 1.0)
                drawn = where(u * on < mean, on, 0.0)
        store(out, i, drawn)


@called
def read_trace(stream: Any, tables: Any, t: int, position: Any, out: Any) -> None:
    slots, n = tables.trace.shape
    if tables.block == 0:
        row = every((t - 1) % slots)
    elif (t - 1) % tables.block == 0:
        row = floor(samplers.uniform(stream) * slots)
    else:
        row = load(position, 0) + 1
        row = where(row < slots, row, 0.0)
    store(position, 0, row)
    for i in range(n):
        store(out, i, gather(tables.trace, row * n + i) if t <= slots or tables.endless else every(0))


@inlined
def _cost(policy: int, watched: Any, rows: Any, j: int) -> Any:
    cost = every(0.0)
    if policy == LYAPOPT:
        for i in range(rows.shape[1]):
            short = larger(load(watched, i) - rows[j, i], 0.0)
            cost = fused(short, short, cost)
    elif policy == MAXWEIGHT:
        for i in range(rows.shape[1]):
            cost = fused(load(watched, i), -rows[j, i], cost)
    else:
        for i in range(rows.shape[1]):
            cost += larger(load(watched, i) - rows[j, i], 0.0)
    return cost


@called
def choose(policy: int, rows: Any, slack: float, watched: Any, chosen: Any) -> None:
    """The first row whose cost ties with the least. Going backwards, one pass finds it."""
    m, n = rows.shape
    least, choice = every(np.inf), every(0.0)
    for j in range(m - 1 if m > 1 else -1, -1, -1):
        cost = _cost(policy, watched, rows, j)
        least = smaller(cost, least)
        choice = where(cost <= fused(magnitude(least), TIE, least) + slack, j * n, choice)
    for i in range(n):
        store(chosen, i, gather(rows, choice + i) if m > 1 else every(rows[0, i]))
