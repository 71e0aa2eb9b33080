"""Exact samplers, one path in each lane.

A stream is (words, pool, cursor): each lane's SFC64 state, numbers drawn ahead, and how many of
them are left. When some lane rejects a draw, all lanes draw again and the others ignore theirs.
That wastes independent numbers and changes no law.
"""

import math
from typing import Any

from boundkit.engine.kernels.elementary import ONE_BITS, cosine_and_sine, exp, log, log_factorial
from boundkit.engine.kernels.simd import (
    as_reals,
    as_words,
    called,
    every,
    floor,
    fused,
    gather,
    in_all,
    in_any,
    inlined,
    larger,
    load,
    magnitude,
    smaller,
    sqrt,
    store,
    where,
)

AHEAD = 16


@called
def sfc64(words: Any, out: Any, first: int) -> None:
    """The next AHEAD outputs of each lane's generator, as bits in rows of `out`."""
    a, b, c, counter = load(words, 0), load(words, 1), load(words, 2), load(words, 3)
    for row in range(first, first + AHEAD):
        output = a + b + counter
        a, b, c, counter = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + output, counter + 1
        store(out, row, as_reals(output))
    store(words, 0, a)
    store(words, 1, b)
    store(words, 2, c)
    store(words, 3, counter)


@inlined
def _unit(bits: Any) -> Any:
    """The top 52 bits as the middle of a cell of (0, 1)."""
    return as_reals((bits >> 12) | ONE_BITS) - (1 - 2.0**-53)


@inlined
def uniform(stream: Any) -> Any:
    words, pool, cursor = stream
    if cursor[0] == 0:
        sfc64(words, pool, 0)
        cursor[0] = AHEAD
    cursor[0] -= 1
    return _unit(as_words(load(pool, cursor[0])))


@called
def _box_muller(words: Any, pool: Any) -> None:
    sfc64(words, pool, AHEAD)
    for row in range(AHEAD, 2 * AHEAD, 2):
        store(pool, row, sqrt(-2.0 * log(_unit(as_words(load(pool, row))))))
    for row in range(AHEAD, 2 * AHEAD, 2):
        bits = as_words(load(pool, row + 1))
        x, y = cosine_and_sine(fused(_unit(bits), math.pi / 2, -math.pi / 4))
        # Two spare bits turn that quarter of the circle into any of the four.
        radius = as_reals(as_words(load(pool, row)) ^ (bits << 63))
        swap = (bits << 62) < 0
        store(pool, row, radius * where(swap, x, y))
        store(pool, row + 1, radius * where(swap, y, x))


@inlined
def normal(stream: Any) -> Any:
    words, pool, cursor = stream
    if cursor[1] == 0:
        _box_muller(words, pool)
        cursor[1] = AHEAD
    cursor[1] -= 1
    return load(pool, AHEAD + cursor[1])


@inlined
def _squeezed(z: Any, u: Any, d: Any) -> Any:
    """Implies acceptance, since the series of log(1 + z) past z^3 is above -z^4/(4 min(1, 1+z))."""
    square = z * z
    return (1 - u) * smaller(1 + z, 1.0) > 0.75 * d * square * square


@called
def _gamma_slowly(stream: Any, z: Any, u: Any, d: Any, c: Any) -> Any:
    kept, done = z, d < 0
    while True:
        z = (1 + z) - 1
        rest = log(larger(1 + z, 1e-300)) - z * fused(z, fused(z, 1 / 3, -0.5), 1.0)
        accepted = (z > -1) & (_squeezed(z, u, d) | (log(u) < 3 * d * rest))
        kept, done = where(done, kept, z), done | accepted
        if in_all(done):
            return kept
        z, u = c * normal(stream), uniform(stream)


@called
def _shrinking(stream: Any, shape: Any) -> Any:
    return where(shape < 1, exp(log(uniform(stream)) / shape), 1.0)


@inlined
def gamma(stream: Any, mean: Any, variance: float) -> Any:
    """Marsaglia and Tsang's method. A shape below 1 is raised by 1, then shrunk by U^(1/shape)."""
    if variance == 0:
        return mean
    rate = where(mean > 0, mean, 4 * math.sqrt(variance))
    shape = rate * rate * (1 / variance)
    d = shape + where(shape < 1, 2 / 3, -1 / 3)
    root = 3 * sqrt(d)
    inverse = 1 / (root * rate)  # one division gives both 1/root and 1/rate
    c, scale = inverse * rate, inverse * root * variance
    z, u = c * normal(stream), uniform(stream)
    if not in_all(_squeezed(z, u, d)):
        z = _gamma_slowly(stream, z, u, d, c)
    if in_any(shape < 1):
        scale *= _shrinking(stream, shape)
    return where(mean > 0, d * scale * (1 + z) * (1 + z) * (1 + z), 0.0)


@called
def poisson(stream: Any, mean: Any) -> Any:
    """Inversion below a mean of 10, and Hoermann's transformed rejection from there."""
    count = every(0.0)
    if in_any(mean < 10):
        small = where(mean < 10, mean, 0.0)
        mass = exp(0 - small)
        u, k = uniform(stream) - mass, 0
        while in_any((u > 0) & (mass > 1e-20)):
            k += 1
            count += where((u > 0) & (mass > 1e-20), 1.0, 0.0)
            mass *= small * (1 / k)
            u -= mass
    done = mean < 10
    if in_all(done):
        return count
    mean = larger(mean, 10.0)
    b = 0.931 + 2.53 * sqrt(mean)
    a = -0.059 + 0.02483 * b
    while not in_all(done):
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - magnitude(u)
        k_ = floor((2 * a / edge + b) * u + mean + 0.43)
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        log_mass = k_ * log(mean) - mean - log_factorial(larger(k_, 0.0))
        count, done = where(done, count, k_), done | ((k_ >= 0) & (log(height) <= log_mass))
    return count


@called
def discrete(u: Any, values: Any, cumulative: Any) -> Any:
    """The first value whose cumulative probability is above u, by bisection."""
    position, span = every(0.0), len(values)
    while span > 1:
        half = span // 2
        position += where(gather(cumulative, position + (half - 1)) <= u, half, 0.0)
        span -= half
    return gather(values, position)
