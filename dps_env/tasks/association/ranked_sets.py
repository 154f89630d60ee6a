"""The ranked view for serving sets: each user picks one of the sets among its strongest candidates."""

import math
from itertools import combinations
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dps_env.envs.actions import Actions, Agent, as_action
from dps_env.envs.ranked import as_batch
from dps_env.envs.views import Integers, Seen, vector_space
from dps_env.scenario import Scenario
from dps_env.tasks.association.ranked import ROW_LIMIT, RankedView
from dps_env.utils.compiling import kernel, subkernel
from dps_env.world import World
from dps_env.world.estimates import estimation
from dps_env.world.frames import GAIN_FLOOR_DB
from dps_env.world.shadowing import from_db

# The columns that each set adds to a row. docs/cell-free.md defines them.
QUALITY, KEPT = range(2)
SET_FEATURES = 2

# Under sum power, each user is taken to need this many times the power that it would need alone.
_RISE = 4.0
# Keeps a covariance invertible where the noise is lost in the rounding of a far stronger signal.
_LOADING = 1e-12


class RankedSets(RankedView):
    """Sets of ranks are numbered in lexicographic order, so set 0 holds the strongest BSs."""

    def __init__(self, world: World, scenario: Scenario, user: Agent) -> None:
        super().__init__(world, scenario, user)
        self._world = world
        self._sets = np.array(list(combinations(range(scenario.num_choices), scenario.serving_bs)))
        count = len(self._sets)
        space = spaces.MultiDiscrete([count] * user.count)
        self.actions = Actions(space, count, "the number of a set of ranks for each user", user)
        row_length = self._row_length + SET_FEATURES * count
        self.observation_space = vector_space(user.count * row_length, ROW_LIMIT)

    def to_native(self, action: Integers, seen: Seen) -> Integers:
        choices = self.choices(seen)
        chosen = np.take_along_axis(choices, self._sets[action], axis=-1)
        chosen = np.where(chosen[..., -1:] >= 0, chosen, choices[..., self._sets[0]])
        return as_action(chosen.reshape(*action.shape[:-1], -1), self._sets.shape[1])

    def from_native(self, native: Integers, seen: Seen) -> Integers:
        """The first set that shares the most BSs with each of these."""
        choices = self.choices(seen)
        is_member = (choices[..., None] == native.reshape(*choices.shape[:-1], 1, -1)).any(axis=-1)
        return is_member[..., self._sets].sum(axis=-1).argmax(axis=-1)

    def masks(self, native: NDArray[np.bool_], seen: Seen) -> NDArray[np.bool_]:
        """Set 0 is always open. It holds all the candidates of a user that has too few."""
        return (self.choices(seen)[..., self._sets[:, -1]] >= 0) | (np.arange(len(self._sets)) == 0)

    def rows(self, choices: Integers, seen: Seen) -> NDArray[np.float32]:
        world, scenario = self._world, self._world.scenario
        gain, (_, errors) = _ratio(seen["gain_db"]), estimation(scenario, _ratio(seen["mean_gain_db"]))
        if self._has_directions:
            parts = seen["channel"].reshape(*gain.shape, 2, -1)
            links = np.sqrt(gain)[..., None] * (parts[..., 0, :] + 1j * parts[..., 1, :])
        else:
            # Without directions a BS can null nobody, and all that it hears of the others acts as noise.
            links, errors = np.sqrt(gain)[..., None] + 0j, errors + gain / scenario.num_antennas

        strongest = choices[..., self._sets[0]]
        reach = np.where(strongest >= 0, np.take_along_axis(gain / world.weights, strongest, -1), 0).sum(-1)
        uplink = np.divide(10 ** (world.sinr_target_db / 10), reach, np.zeros_like(reach), where=reach > 0)
        scale = (world.weights @ world.max_power_w) / (uplink.sum(axis=-1, keepdims=True) + 1e-200)
        uplink *= scale if scenario.objective == "max_min" else np.minimum(scale, _RISE)
        floor = world.weights + (uplink[..., None] * errors).sum(axis=-2)
        serving = as_batch(seen["serving"]) * np.float32(self.keeps_serving)
        columns = np.zeros((*choices.shape[:2], len(self._sets), SET_FEATURES), np.float32)
        describe_sets(choices, self._sets, links, uplink * self._has_directions, floor, serving, columns)
        return np.concatenate([super().rows(choices, seen), columns.reshape(*choices.shape[:2], -1)], axis=-1)


def _ratio(level_db: NDArray[np.float32]) -> NDArray[np.float64]:
    level_db = as_batch(level_db)
    return np.where(level_db > GAIN_FLOOR_DB, from_db(level_db.astype(np.float64)), 0.0)


@kernel
def describe_sets(
    choices: Any, sets: Any, links: Any, uplink: Any, floor: Any, serving: Any, columns: Any
) -> None:
    """Fill the columns (copies, K, sets, features), which come as zeros.

    A set's gain is h^H S^-1 h on its antennas, where S = diag(floor) + the sum over the other users of
    uplink_j h_j h_j^H. Its quality is 2 (gain / the user's best gain)^2, which sets the best ones apart.
    """
    num_copies, num_users, _, antennas = links.shape
    width, size = choices.shape[2] * antennas, sets.shape[1] * antennas
    heard, covariance = np.empty((width, num_users), np.complex128), np.empty((width, width), np.complex128)
    factor, entries = np.empty((size + 1, size), np.complex128), np.empty(size, np.int64)
    own, least, gain = np.empty(width, np.complex128), np.empty(width), np.empty(len(sets))
    for n in range(num_copies):
        for i in range(num_users):
            for a in range(width):
                q, m = choices[n, i, a // antennas], a % antennas
                own[a] = links[n, i, q, m] if q >= 0 else 0j
                for j in range(num_users):
                    heard[a, j] = links[n, j, q, m] * math.sqrt(uplink[n, j]) if q >= 0 and j != i else 0j
                for b in range(a + 1):
                    total = 0j
                    for j in range(num_users):
                        total += heard[a, j] * heard[b, j].conjugate()
                    covariance[a, b] = total
                least[a] = floor[n, q] + _LOADING * covariance[a, a].real
            best = 1e-300
            for s in range(len(sets)):
                gain[s] = 0.0
                if s and choices[n, i, sets[s, -1]] < 0:
                    continue
                for slot in range(sets.shape[1]):
                    q = choices[n, i, sets[s, slot]]
                    columns[n, i, s, KEPT] += (q >= 0) * serving[n, i, q] / sets.shape[1]
                    for m in range(antennas):
                        entries[slot * antennas + m] = sets[s, slot] * antennas + m
                gain[s] = whitened_gain(covariance, least, own, entries, factor)
                best = max(best, gain[s])
            for s in range(len(sets)):
                columns[n, i, s, QUALITY] = 2.0 * (gain[s] / best) ** 2


@subkernel
def whitened_gain(covariance: Any, least: Any, own: Any, entries: Any, factor: Any) -> float:
    """h^H (covariance + diag(least))^-1 h on these entries, by a Cholesky factor whose last row is for h."""
    size, gain = len(entries), 0.0
    for b in range(size):
        scale = 0.0
        for a in range(b, size + 1):
            entry = covariance[entries[a], entries[b]] if a < size else own[entries[b]].conjugate()
            for k in range(b):
                entry -= factor[a, k] * factor[b, k].conjugate()
            if a == b:
                scale = 1.0 / math.sqrt(entry.real + least[entries[b]])
            factor[a, b] = entry * scale
        gain += factor[size, b].real ** 2 + factor[size, b].imag ** 2
    return gain
