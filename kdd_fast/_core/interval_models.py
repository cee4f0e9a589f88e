"""Probabilities of the intervals between `edges` under the 1-D models, and their derivatives.

Each model fills `rows`, which start as zeros: the probabilities, and then a row for each parameter if there is room.
"""

import math
from typing import NamedTuple

from .._types import Floats
from .intrinsics import own_address, rarely_run
from .jit import bare_kernel, inner
from .slots import postponed

SPLINE, NORMALS, PEAKS, SKEWED = range(4)
_MOST_LOG = 200.0  # beyond it, an exponential is held level
_NEAREST_END = 0.0, 1.0 - 1e-12  # of a spline, for a place beyond it
_REACH = 7.5  # deviations, beyond which a Gaussian term has no mass


class Shape(NamedTuple):
    """A model, but for its parameters."""

    kind: int
    settings: Floats  # what each kind says that it needs


@inner
def _exp(x: float) -> float:
    if x > _MOST_LOG:
        x = _MOST_LOG
    return math.exp(x) if x > -_MOST_LOG else 0.0


@inner
def _spline(theta: Floats, edges: Floats, settings: Floats, rows: Floats) -> None:
    """A cubic log-spline, times `(side (x - at))_+ ** (power - 1)` for each end of its support.

    `theta` holds the coefficients, then each end's `at` and log power. The first three `settings` place the knots:
    1 if they are even in asinh(x) or else 0, and on that scale the first and their span. Then come three for each end:
    its side, which is 1 for a lower end and -1 for an upper, and for its two parameters 1 if fitted or 0 if held.
    """
    rarely_run()
    ends = settings.size // 3 - 1
    slopes, count = rows.shape[0] > 1, theta.size - 2 * ends
    for j in range(edges.size - 1):
        rows[0, j] = edges[j + 1] - edges[j]
    for e in range(ends):
        side, at = settings[3 * e + 3], count + 2 * e
        power, before, by_place_before, by_power_before = _exp(theta[at + 1]), 0.0, 0.0, 0.0
        for j in range(edges.size):
            distance = side * (edges[j] - theta[at])
            integral = by_place = by_power = 0.0
            if distance > 0.0:
                log = power * math.log(distance)
                integral = _exp(log)
                by_place, by_power = -side * power * integral / distance, integral * log
            if j > 0:
                mass = integral - before
                rows[0, j - 1] *= side * mass / (edges[j] - edges[j - 1])
                if slopes and mass != 0.0:  # of the log, until the mass is known
                    rows[1 + at, j - 1] = settings[3 * e + 4] * (by_place - by_place_before) / mass
                    rows[2 + at, j - 1] = settings[3 * e + 5] * (by_power - by_power_before) / mass
            before, by_place_before, by_power_before = integral, by_place, by_power
    for j in range(edges.size - 1):
        x = 0.5 * (edges[j] + edges[j + 1])
        place = ((math.asinh(x) if settings[0] else x) - settings[1]) / settings[2]
        position = (count - 3) * (place if 0.0 < place < 1.0 else _NEAREST_END[int(place > 0.5)])
        first = int(position)
        t = position - first
        s = 1.0 - t
        a, d = s * s * s / 6.0, t * t * t / 6.0
        b, c = 2.0 / 3.0 - t * t + 3.0 * d, 2.0 / 3.0 - s * s + 3.0 * a
        mass = rows[0, j] * _exp(a * theta[first] + b * theta[first + 1] + c * theta[first + 2] + d * theta[first + 3])
        rows[0, j] = mass
        if slopes:
            rows[1 + first, j] = mass * a
            rows[2 + first, j] = mass * b
            rows[3 + first, j] = mass * c
            rows[4 + first, j] = mass * d
            for i in range(1 + count, rows.shape[0]):
                rows[i, j] *= mass


@inner
def _normals(theta: Floats, edges: Floats, floor: float, rows: Floats) -> float:
    """A Gaussian mixture, with a log weight, a mean and a log deviation for each term. Return the weights' sum.

    `floor` is added to each variance.
    """
    rarely_run()
    total = 0.0
    for k in range(0, theta.size, 3):
        weight, own = _exp(theta[k]), _exp(2.0 * theta[k + 2])
        total += weight
        sharpness = 1.0 / math.sqrt(own + floor)
        below = height = lever = 0.0
        for j in range(edges.size):
            z = (edges[j] - theta[k + 1]) * sharpness
            cdf, pdf = (weight if z > 0.0 else 0.0), 0.0
            if z * z < _REACH**2:
                cdf = weight * 0.5 * math.erfc(-z * 0.5**0.5)
                pdf = weight * (2.0 * math.pi) ** -0.5 * math.exp(-0.5 * z * z)
            if j > 0:
                rows[0, j - 1] += cdf - below
                if rows.shape[0] > 1:
                    rows[1 + k, j - 1] = cdf - below
                    rows[2 + k, j - 1] = (height - pdf) * sharpness
                    rows[3 + k, j - 1] = (lever - z * pdf) * own * sharpness * sharpness
            below, height, lever = cdf, pdf, z * pdf
    return total


@inner
def _peaks(theta: Floats, edges: Floats, blur: float, rows: Floats) -> None:
    """A sum of terms `height exp(-(|x - mode| / width) ** power)`, each with a width of its own on either side.

    `theta` holds each term's log height, mode, mean log width and lean, and last the log power that they share.
    The right width is `exp(2 lean)` times the left. A cusp is rounded over `blur`, so that it can move smoothly.
    """
    rarely_run()
    power = _exp(theta[-1])
    for k in range(0, theta.size - 1, 4):
        for j in range(edges.size - 1):
            offset = 0.5 * (edges[j] + edges[j + 1]) - theta[k + 1]
            squared = offset * offset + blur * blur
            side = offset / math.sqrt(squared)
            log = power * (0.5 * math.log(squared) - theta[k + 2] - side * theta[k + 3])
            fall = _exp(log)
            mass = _exp(theta[k] - fall) * (edges[j + 1] - edges[j])
            rows[0, j] += mass
            if rows.shape[0] > 1:
                by_width = mass * fall * power
                rows[1 + k, j] = mass
                rows[2 + k, j] = by_width * (offset - theta[k + 3] * blur * blur / math.sqrt(squared)) / squared
                rows[3 + k, j] = by_width
                rows[4 + k, j] = by_width * side
                rows[-1, j] -= mass * fall * log


@inner
def _bent(bend: float, x: float) -> float:
    """Return `(exp(bend x) - 1 - bend x) / bend ** 2`, which is `x ** 2 / 2` without a bend."""
    y = bend * x
    if y * y < 1e-4:
        return x * x * (0.5 + y * (1.0 / 6.0 + y / 24.0))
    return (_exp(y) - 1.0 - y) / (bend * bend)


@inner
def _skewed(theta: Floats, edges: Floats, rows: Floats) -> None:
    """The generalised gamma law, with its location, log scale, warp and bend.

    With u standardised, `y = log(1 + warp u) / warp` has the log density `-_bent(bend, y)`.
    """
    rarely_run()
    sharpness, warp, bend = _exp(-theta[1]), theta[2], theta[3]
    for j in range(edges.size - 1):
        u = (0.5 * (edges[j] + edges[j + 1]) - theta[0]) * sharpness
        v = warp * u
        if v > -1.0:
            log = math.log1p(v)
            y, by_warp = u * (1.0 - 0.5 * v), u * u * (-0.5 + v / 1.5)
            if v * v > 1e-8:
                y = log / warp
                by_warp = (u / (1.0 + v) - y) / warp
            fall = _bent(bend, y)
            mass = _exp(-fall - log) * (edges[j + 1] - edges[j])
            rows[0, j] = mass
            if rows.shape[0] > 1 and mass > 0.0:
                by_y = y + bend * fall
                by_bend = y * y * y / 6.0 if (bend * y) ** 2 < 1e-8 else (y * by_y - 2.0 * fall) / bend
                by_u = mass * (by_y + warp) / (1.0 + v)
                rows[1, j] = by_u * sharpness
                rows[2, j] = by_u * u
                rows[3, j] = -mass * (by_y * by_warp + u / (1.0 + v))
                rows[4, j] = -mass * by_bend


@bare_kernel
def fill_masses(slot: int, shape: Shape, theta: Floats, edges: Floats, rows: Floats) -> int:
    """Fill `rows` for any model. A Gaussian mixture may have mass beyond the edges; the others are cut there.

    Their derivatives are those of masses that are not held to a sum of 1, which keeps a spline's sparse.
    The result is this kernel's address, by which `climb` calls it, so that the models are compiled only once.
    """
    if postponed(slot):
        return 0
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            rows[i, j] = 0.0
    if shape.kind == NORMALS:
        total = _normals(theta, edges, shape.settings[0], rows)
    else:
        if shape.kind == SPLINE:
            _spline(theta, edges, shape.settings, rows)
        elif shape.kind == PEAKS:
            _peaks(theta, edges, shape.settings[0], rows)
        else:
            _skewed(theta, edges, rows)
        total = 0.0
        for j in range(rows.shape[1]):
            total += rows[0, j]
    for i in range(rows.shape[0] - 1, -1, -1):
        share = _exp(theta[i - 1]) / total if shape.kind == NORMALS and i % 3 == 1 else 0.0
        for j in range(rows.shape[1]):
            rows[i, j] = (rows[i, j] - share * rows[0, j]) / total
    return own_address()
