"""Table 3's workload on the kernels, against a plain NumPy simulator timed in the same run.

python tests/benchmarks/speed.py
"""

import time

import numpy as np

from boundkit.engine.plan import Plan
from boundkit.engine.policies import LYAPOPT, MAXWEIGHT, candidates
from boundkit.engine.runner import Runner
from boundkit.engine.sampling import estimate
from boundkit.model import instances
from boundkit.model.numbers import floats

T = 1000


def baseline(system, paths):
    """Fair: vectorised over paths, arrivals shared, dominated schedules pruned, buffers reused."""
    rng = np.random.default_rng(np.random.SFC64(0))
    schedules = candidates(system.phases[0].schedules, "largest")
    rate = floats(system.phases[0].arrivals.mean)
    lyapopt, maxweight = np.zeros((2, paths, system.n))
    short = np.empty((system.n, paths, len(schedules)))
    for _ in range(T):
        arrivals = rng.standard_gamma(rate**2, (paths, system.n)) / rate
        lyapopt += arrivals
        maxweight += arrivals
        np.subtract(lyapopt.T[:, :, None], schedules.T[:, None], out=short)
        np.maximum(short, 0, out=short)
        choices = (
            np.einsum("ipj,ipj->pj", short, short).argmin(1),
            (maxweight @ schedules.T).argmax(1),
        )
        for queues, choice in zip((lyapopt, maxweight), choices):
            chosen = schedules[choice]
            queues -= rng.standard_gamma(chosen * chosen) / chosen
            np.maximum(queues, 0, out=queues)


def nanoseconds(run, paths):
    started = time.perf_counter()
    run(paths)
    return (time.perf_counter() - started) / (paths * T) * 1e9


def main():
    print("ns per path and slot, both policies; the best of 3 runs, and of 3 batch sizes for NumPy")
    print(" n  baseline  one core  speed-up  two cores  further")
    for n in (2, 5, 8):
        system = instances.random(n)
        plan = Plan(system, (LYAPOPT, MAXWEIGHT), (0,))
        estimate(plan, [2], 16, Runner())
        rounds = [
            [
                nanoseconds(lambda paths, s=system: baseline(s, paths), size),
                *(
                    nanoseconds(
                        lambda paths, p=plan, w=w: estimate(p, [T], paths, Runner(w)), 2**17 // n
                    )
                    for w in (1, 2)
                ),
            ]
            for size in (256, 1024, 4096)
        ]
        numpy, one, two = np.min(rounds, axis=0)
        print(f"{n:2} {numpy:9.0f} {one:9.1f} {numpy / one:9.1f} {two:10.1f} {one / two:8.2f}")


if __name__ == "__main__":
    main()
