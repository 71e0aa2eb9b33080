"""Decisions on the convex hull of listed points, for one path at a time."""

from typing import Any

import numba
import numpy as np

from boundkit.model.numbers import Floats

_SMALL = 1e-11
_compiled = numba.njit(error_model="numpy", no_cpython_wrapper=True)


@_compiled
def _flat_optimum(edges: Floats, count: int, offset: Floats, best: Floats) -> bool:
    """Least squares for `offset` on rows 1 to count - 1 of `edges`, by Gram-Schmidt in place."""
    n = len(offset)
    triangle = np.empty((count, count))
    for a in range(1, count):
        length = 0.0
        for i in range(n):
            length += edges[a, i] ** 2
        if length < _SMALL**2:
            return False
        for b in range(a + 1, count + 1):
            other = edges[b] if b < count else offset
            part = 0.0
            for i in range(n):
                part += edges[a, i] * other[i]
            triangle[a, b % count] = part = part / length
            for i in range(n):
                other[i] -= part * edges[a, i]
    for a in range(count - 1, 0, -1):
        best[a] = triangle[a, 0]
        for b in range(a + 1, count):
            best[a] -= triangle[a, b] * best[b]
    return True


@_compiled
def project(points: Floats, target: Floats, point: Floats) -> None:
    """Put in `point` the nearest point to `target` at or below the hull (Wolfe's method).

    A key below m is a point; key m + i is the direction down queue i. Key 0 is always a point.
    """
    m, n = points.shape
    keys = np.zeros(n + 2, np.int64)
    mix = np.zeros(n + 2)
    best = np.zeros(n + 2)
    edges, residual = np.empty((n + 2, n)), np.empty(n)
    count, mix[0] = 1, 1.0
    for i in range(n):
        point[i] = points[0, i]
    for _ in range(50 * (n + 2)):
        level = size = 0.0
        for i in range(n):
            residual[i] = target[i] - point[i]
            level += residual[i] * point[i]
            size = max(size, abs(residual[i]))
        entering, most = -1, _SMALL * size
        for key in range(m + n):
            gain = -level if key < m else -residual[key - m]
            for i in range(n * (key < m)):
                gain += points[key, i] * residual[i]
            if gain > most:
                entering, most = key, gain
        if entering < 0 or size < _SMALL or count > n:
            return
        keys[count], mix[count], count, step = entering, 0.0, count + 1, 0.0
        while step < 1:
            for i in range(n):
                base = points[keys[0], i]
                residual[i] = target[i] - base
                for a in range(1, count):
                    edges[a, i] = points[keys[a], i] - base if keys[a] < m else -(keys[a] == m + i)
            if not _flat_optimum(edges, count, residual, best):
                return
            best[0] = 1.0
            for a in range(1, count):
                best[0] -= best[a] * (keys[a] < m)
            step, leaving = 1.0, -1
            for a in range(count):
                if best[a] < 0 and mix[a] < step * (mix[a] - best[a]):
                    step, leaving = mix[a] / (mix[a] - best[a]), a
            for a in range(count):
                mix[a] += step * (best[a] - mix[a])
            if leaving >= 0:
                count -= 1
                keys[leaving], mix[leaving] = keys[count], mix[count]
                for a in range(count):
                    if keys[a] < keys[0]:
                        keys[a], keys[0], mix[a], mix[0] = keys[0], keys[a], mix[0], mix[a]
        for i in range(n):
            point[i] = 0.0
            for a in range(count):
                point[i] += mix[a] * (points[keys[a], i] if keys[a] < m else -(keys[a] == m + i))


@_compiled
def _pivot(table: Floats, row: int, column: int) -> None:
    inverse = 1 / table[row, column]
    for j in range(table.shape[1]):
        table[row, j] *= inverse
    for i in range(len(table)):
        factor = table[i, column]
        if i != row and factor != 0:
            for j in range(table.shape[1]):
                table[i, j] -= factor * table[row, j]


@_compiled
def cover(points: Floats, target: Floats, by_total: bool, point: Floats) -> None:
    """Put in `point` the mixture with the least shortfall below `target`.

    Ties go to the largest total, then to the most weight on the first point, and so on: a
    simplex run for each aim in turn. Columns are weights, shortfalls, surpluses, right side.
    """
    m, n = points.shape
    width = m + 2 * n
    table, basis = np.zeros((n + 2, width + 1)), np.zeros(n + 1, np.int64)
    allowed = np.ones(width, np.bool_)
    for j in range(m):
        table[n, j] = table[n, width] = 1.0
    for i in range(n):
        sign = 1.0 if target[i] > points[0, i] else -1.0
        for j in range(m):
            table[i, j] = sign * (points[j, i] - points[0, i])
        table[i, m + i], table[i, m + n + i] = sign, -sign
        table[i, width], basis[i] = sign * (target[i] - points[0, i]), m + i + n * (sign < 0)
    costs = table[n + 1]
    for aim in range(-2, m):
        for j in range(width):
            costs[j] = (m <= j < m + n) if aim == -2 else -(j == aim)
            for i in range(n * (aim == -1 and by_total and j < m)):
                costs[j] -= points[j, i]
        for i in range(n + 1):
            _pivot(table, i, basis[i])
        for turn in range(100 * width):
            column, lowest = -1, -_SMALL
            for j in range(width):
                # After many turns, Bland's rule: it cannot cycle.
                if allowed[j] and costs[j] < lowest and (column < 0 or turn < 10 * n):
                    column, lowest = j, costs[j]
            row, least = -1, np.inf
            for i in range((n + 1) * (column >= 0)):
                if table[i, column] > 1e-9:
                    ratio = max(table[i, width], 0.0) / table[i, column]
                    if ratio < least or (ratio == least and basis[i] < basis[row]):
                        row, least = i, ratio
            if row < 0:
                break
            _pivot(table, row, column)
            basis[row] = column
        free = 0
        for j in range(width):
            allowed[j] &= costs[j] <= _SMALL
            free += allowed[j]
        if free <= n + 1:
            break
    for i in range(n):
        point[i] = 0.0
        for row in range(n + 1):
            if basis[row] < m and table[row, width] > 1e-14:
                point[i] += table[row, width] * points[basis[row], i]


@_compiled
def decide(points: Floats, watched: Any, squares: bool, by_total: bool, chosen: Any) -> None:
    """For each column of `watched`, the mixture with the least shortfall, or squared shortfall."""
    m, n = points.shape
    unit, scaled = 1e-300, np.empty((m, n))
    for j in range(m):
        for i in range(n):
            unit = max(unit, points[j, i])
    for j in range(m):
        for i in range(n):
            scaled[j, i] = points[j, i] / unit
    target, point = np.empty(n), np.empty(n)
    for path in range(watched.shape[1]):
        for i in range(n):
            target[i] = watched[i, path] / unit
        tied = not squares
        if squares:
            project(scaled, target, point)
            for i in range(n):
                tied |= target[i] - point[i] < 1e-9
                target[i] = point[i]
        if tied:
            cover(scaled, target, by_total, point)
        for i in range(n):
            chosen[i, path] = max(point[i], 0.0) * unit
