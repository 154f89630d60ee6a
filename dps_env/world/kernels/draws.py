"""Random numbers on an explicit state of four words, which pickles and is not shared between threads.

The bits are those of NumPy's SFC64. Normals come from Marsaglia and Tsang's ziggurat, which is exact.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dps_env.utils.compiling import inlined, kernel, subkernel

State = NDArray[np.uint64]
Words = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
Floats = NDArray[np.float64]

_LAYERS = 1024
# The one edge for which _LAYERS layers of equal area end exactly at the density's peak.
TAIL_START = 4.038849846109504


def _layer_edges() -> Floats:
    """Layer i spans 0 to edges[i], between the density at edges[i] and at edges[i + 1]."""
    density = math.exp(-0.5 * TAIL_START**2)
    area = TAIL_START * density + math.sqrt(math.pi / 2) * math.erfc(TAIL_START / math.sqrt(2))
    edges = [area / density, TAIL_START]
    for _ in range(_LAYERS - 2):
        density += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(density)))
    return np.array([*edges, 0.0])


EDGES = _layer_edges()
_DENSITY = np.exp(-0.5 * EDGES**2)
_SCALE = EDGES * 2.0**-53
_U3, _U11, _U24, _U40, _U1 = (np.uint64(bits) for bits in (3, 11, 24, 40, 1))


def new_state(rng: np.random.Generator) -> State:
    return rng.bit_generator.random_raw(4)


@inlined
def _sfc64(a: np.uint64, b: np.uint64, c: np.uint64, count: np.uint64) -> tuple[np.uint64, ...]:
    """64 random bits, then the next state."""
    bits = a + b + count
    return bits, b ^ (b >> _U11), c + (c << _U3), ((c << _U24) | (c >> _U40)) + bits, count + _U1


@subkernel
def uniform(state: State) -> float:
    """A draw from [0, 1)."""
    bits, state[0], state[1], state[2], state[3] = _sfc64(state[0], state[1], state[2], state[3])
    return float(np.int64(bits >> _U11)) * 2.0**-53


@subkernel
def _beyond_core(state: State, layer: np.int64, value: float) -> float:
    """Settles a draw that fell outside its layer's inner rectangle. NaN rejects it."""
    if layer > 0:
        height = _DENSITY[layer] + uniform(state) * (_DENSITY[layer + 1] - _DENSITY[layer])
        return value if height < math.exp(-0.5 * value * value) else math.nan
    while True:
        excess = -math.log(1.0 - uniform(state)) / TAIL_START
        if -2.0 * math.log(1.0 - uniform(state)) > excess * excess:
            return math.copysign(TAIL_START + excess, value)


@inlined
def _propose(words: Words) -> tuple[float, np.int64, bool, Words]:
    """A value, its layer, whether it is in that layer's inner rectangle, and the next state.

    The low 10 bits pick the layer, and the other 54 the signed value.
    """
    bits, a, b, c, count = _sfc64(words[0], words[1], words[2], words[3])
    layer = np.int64(bits) & (_LAYERS - 1)
    value = (np.int64(bits) >> 10) * _SCALE[layer]
    return value, layer, abs(value) < EDGES[layer + 1], (a, b, c, count)


@kernel
def fill_normals(state: State, out: Floats) -> None:
    """Fill a vector with standard normals."""
    index = 0
    while index < out.size:
        words = state[0], state[1], state[2], state[3]
        # Nearly all draws stay in this loop. It calls nothing, and takes four draws at a time or none.
        while index + 4 <= out.size:
            later, all_fit = words, True
            for step in range(4):
                out[np.uint64(index + step)], _, fits, later = _propose(later)
                all_fit &= fits
            if not all_fit:
                break
            index, words = index + 4, later
        state[0], state[1], state[2], state[3] = words
        fits = True
        while fits and index < out.size:
            value, layer, fits, words = _propose(words)
            state[0], state[1], state[2], state[3] = words
            out[index] = value if fits else _beyond_core(state, layer, value)
            index += not math.isnan(out[index])
