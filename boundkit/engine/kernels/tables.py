"""A plan as plain arrays, which is all that a kernel can read."""

from typing import Any, NamedTuple

import numpy as np

from boundkit.engine import policies
from boundkit.engine.plan import Plan
from boundkit.model import laws
from boundkit.model.numbers import floats
from boundkit.model.sets import Box, Finite, Hull
from boundkit.model.trace import Trace

CONSTANT, ON_OFF_FACTOR, ON_OFF_VARIANCE, GAMMA, POISSON, BERNOULLI, DISCRETE, TRACE = range(8)
LYAPOPT, MAXWEIGHT, EP = range(3)

_LAWS = {
    laws.Constant: CONSTANT,
    laws.TwoPoint: ON_OFF_VARIANCE,
    laws.Gamma: GAMMA,
    laws.Poisson: POISSON,
    laws.Bernoulli: BERNOULLI,
    laws.Discrete: DISCRETE,
    Trace: TRACE,
}
_POLICIES = [policies.LYAPOPT, policies.MAXWEIGHT, policies.EP]


class Tables(NamedTuple):
    """The first axis is the phase, where there is one. Side 0 is arrivals, side 1 departures."""

    policies: Any
    by_total: bool
    rates: Any
    laws: Any  # [phase, side] = kind, shared, first outcome, number of outcomes
    parameters: Any  # [phase, side, queue]
    outcomes: Any  # [values or cumulative probabilities, queue, outcome]
    sets: Any  # [phase] = first row, end row, whether a hull
    rows: Any
    slack: Any  # [phase, policy]
    trace: Any
    block: int
    endless: bool


def supports(plan: Plan) -> bool:
    return all(policy in _POLICIES for policy in plan.policies) and all(
        type(phase.schedules) in (Box, Finite, Hull)
        and {type(phase.arrivals), type(phase.departures)} <= _LAWS.keys()
        for phase in plan.system.phases
    )


def tabulate(plan: Plan) -> Tables:
    system, n = plan.system, plan.system.n
    outcomes = [np.zeros((2, n, 0))]

    def encoded(law: Any) -> tuple[list[int], Any]:
        kind, first, count = _LAWS[type(law)], sum(each.shape[2] for each in outcomes), 0
        given = floats(getattr(law, "variance", None) or ()) if kind != DISCRETE else law.table[2]
        if kind == ON_OFF_VARIANCE and law.K:
            kind, given = ON_OFF_FACTOR, floats(law.K)
        if kind == DISCRETE:
            outcomes.append(np.array(law.table[:2]))
            count = outcomes[-1].shape[2]
        return [kind, getattr(law, "shared", 0), first, count], given if len(given) else np.zeros(n)

    sides = [[encoded(phase.arrivals), encoded(phase.departures)] for phase in system.phases]
    sets = [phase.schedules for phase in system.phases]
    rows = {each: policies.candidates(each, plan.ties) for each in sets}
    ends = dict(zip(rows, np.cumsum([len(each) for each in rows.values()])))
    trace = system.trace
    return Tables(
        policies=np.array([_POLICIES.index(each) for each in plan.policies], dtype=np.int64),
        by_total=plan.ties == "largest",
        rates=np.array([floats(phase.arrivals.mean) for phase in system.phases]),
        laws=np.array([[law for law, _ in pair] for pair in sides], dtype=np.int64),
        parameters=np.array([[given for _, given in pair] for pair in sides]),
        outcomes=np.concatenate(outcomes, axis=2),
        sets=np.array([[ends[s] - len(rows[s]), ends[s], isinstance(s, Hull)] for s in sets]),
        rows=np.ascontiguousarray(np.vstack(list(rows.values()))),
        slack=np.array([[each.slack(rows[s].max()) for each in plan.policies] for s in sets]),
        trace=trace.counts if trace else np.zeros((1, n)),
        block=(trace.block or 0) if trace else 0,
        endless=bool(trace and (trace.block or trace.after == "repeat")),
    )
