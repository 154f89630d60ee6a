"""The hash of NumPy's `SeedSequence`, without the Python around it that a short episode cannot afford.

Words have 32 bits, and all arithmetic on them wraps around.
"""

import numpy as np
from numpy.typing import NDArray

from dps_env.utils.compiling import kernel, subkernel

# The first key and the factor between keys, for the words that enter the pool and for those that leave it.
_KEY_IN, _STEP_IN = np.uint32(0x43B0D7E5), np.uint32(0x931E8875)
_KEY_OUT, _STEP_OUT = np.uint32(0x8B51F9DD), np.uint32(0x58F38DED)
_MIX_OWN, _MIX_OTHER = np.uint32(0xCA01F9DD), np.uint32(0x4973F715)


@subkernel
def _fold(word: np.uint32) -> np.uint32:
    return np.uint32(word ^ (word >> 16))


@subkernel
def _hash(word: np.uint32, key: np.uint32, step: np.uint32) -> tuple[np.uint32, np.uint32]:
    """fold((word xor key) next key), and that next key."""
    next_key = np.uint32(key * step)
    return _fold(np.uint32((word ^ key) * next_key)), next_key


@kernel
def hash_seed(seed: int, child: int, state: NDArray[np.uint64]) -> None:
    """Fill `state` (4,) as `SeedSequence(seed, spawn_key=(child,))` does, for a seed below 2^63.

    The pool starts as the hashes of the seed's four words. Each of its words w in turn, and then the child,
    changes every other word p to fold(a p - b hash(w)). The state is the hash of the pool, twice over.
    """
    pool, key = state, _KEY_IN
    for target in range(4):
        pool[target], key = _hash(np.uint32(seed >> 32 * target if target < 2 else 0), key, _STEP_IN)
    for source in range(5):
        for target in range(4):
            if source != target:
                hashed, key = _hash(
                    np.uint32(pool[source]) if source < 4 else np.uint32(child), key, _STEP_IN
                )
                pool[target] = _fold(np.uint32(_MIX_OWN * pool[target] - _MIX_OTHER * hashed))
    words, key = (pool[0], pool[1], pool[2], pool[3]), _KEY_OUT
    for index in range(4):
        low, key = _hash(np.uint32(words[2 * index % 4]), key, _STEP_OUT)
        high, key = _hash(np.uint32(words[2 * index % 4 + 1]), key, _STEP_OUT)
        state[index] = np.uint64(high) << np.uint64(32) | low
