"""The independent random streams of a seed."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray

from dps_env.world.kernels.seeding import hash_seed


def child_stream(seed: int, child: int) -> np.random.Generator:
    """The stream of `Generator(SFC64(SeedSequence(seed, spawn_key=(child,))))`, made in less time."""
    return np.random.Generator(np.random.SFC64(_ChildSeed(seed, child)))  # type: ignore[arg-type]


class _ChildSeed(ISpawnableSeedSequence):
    """Stands in for the `SeedSequence`, which is built only for more than the seeding of an SFC64."""

    def __init__(self, seed: int, child: int) -> None:
        self.entropy, self.spawn_key = seed, (child,)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> NDArray[Any]:
        if n_words > 4 or dtype is not np.uint64 or self.entropy >= 2**63:
            return self._sequence.generate_state(n_words, dtype)
        state = np.empty(4, np.uint64)
        hash_seed(self.entropy, self.spawn_key[0], state)
        return state[:n_words]

    def spawn(self, n_children: int) -> list[Any]:
        return self._sequence.spawn(n_children)

    @cached_property
    def _sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.entropy, spawn_key=self.spawn_key)
