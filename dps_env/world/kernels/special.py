"""Special functions in a form that Numba can cache and vectorise."""

import math

import numpy as np

from dps_env.utils.compiling import inlined, subkernel

_COSINE_SERIES = np.array([(-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1)])
_SINE_SERIES = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(8, -1, -1)])


@inlined
def cos_sin(turns: float) -> tuple[float, float]:
    """cos and sin of 2 pi turns, to 2e-15: Taylor series at a quarter of the angle, doubled twice."""
    angle = (turns - np.rint(turns)) * (math.pi / 2)
    cosine, sine = _COSINE_SERIES[0], _SINE_SERIES[0]
    for term in range(1, 9):
        cosine = cosine * (angle * angle) + _COSINE_SERIES[term]
        sine = sine * (angle * angle) + _SINE_SERIES[term]
    sine *= angle
    cosine, sine = (cosine - sine) * (cosine + sine), 2.0 * sine * cosine
    return (cosine - sine) * (cosine + sine), 2.0 * sine * cosine


@subkernel
def bessel_j0(x: float) -> float:
    """J0(x) for x >= 0: the midpoint rule on mean cos(x sin a) below 25, and Hankel's series above."""
    if x < 25.0:
        total = 0.0
        for point in range(16):
            total += math.cos(x * math.sin((point + 0.5) * (math.pi / 32)))
        return total / 16
    cosine, sine = math.cos(x - math.pi / 4), math.sin(x - math.pi / 4)
    total, term = 0.0, 1.0
    for order in range(20):
        total += term * cosine
        term *= (2 * order + 1) ** 2 / (8 * (order + 1) * x)
        cosine, sine = sine, -cosine
    return total * math.sqrt(2 / (math.pi * x))
