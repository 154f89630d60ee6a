"""Actions by rank: each user chooses among its own strongest candidates. A task adds the users' rows."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from dps_env.envs.actions import Actions, Agent
from dps_env.envs.views import Integers, Seen, View
from dps_env.utils.compiling import kernel


class RankedChoices(View):
    """If it `keeps_serving`, a user's own BSs are always on offer."""

    translates = True

    def __init__(self, num_choices: int, keeps_serving: bool, user: Agent) -> None:
        self.num_choices, self.keeps_serving = num_choices, keeps_serving
        space = spaces.MultiDiscrete([num_choices] * user.count)
        self.actions = Actions(space, num_choices, "a rank for each user", user)

    def strength_db(self, seen: Seen) -> NDArray[np.float32]:
        """(..., K, Q), what the BSs are ranked by."""
        return seen["gain_db"]

    def annotated(self, seen: Seen) -> Seen:
        return {**seen, "choices": self.choices(seen)}

    def to_native(self, action: Integers, seen: Seen) -> Integers:
        choices = self.choices(seen)
        chosen = _pick(choices, action[..., None])[..., 0]
        return np.where(chosen >= 0, chosen, np.maximum(choices[..., 0], 0))

    def from_native(self, native: Integers, seen: Seen) -> Integers:
        """The rank of each BS, or of the choice whose gain is closest to that BS's."""
        choices, stations, gain_db = self.choices(seen), native[..., None], self.strength_db(seen)
        apart_db = np.abs(_pick(gain_db, choices) - _pick(gain_db, stations))
        return np.where(choices < 0, np.inf, np.where(choices == stations, -1, apart_db)).argmin(axis=-1)

    def masks(self, native: NDArray[np.bool_], seen: Seen) -> NDArray[np.bool_]:
        """Rank 0 is always open, so that a user out of coverage has an action too."""
        return (self.choices(seen) >= 0) | (np.arange(self.num_choices) == 0)

    def choices(self, seen: Seen) -> Integers:
        """(..., K, choices), the BS in each place, or -1."""
        if "choices" in seen:
            return seen["choices"]
        choices = np.empty((*seen["gain_db"].shape[:-1], self.num_choices), dtype=np.int64)
        links = as_batch(self.strength_db(seen)), as_batch(seen["action_mask"]), as_batch(seen["serving"])
        rank_candidates(*links, self.keeps_serving, as_batch(choices))
        return choices


def as_batch(array: NDArray[Any]) -> NDArray[Any]:
    return array.reshape(-1, *array.shape[-2:])


def _pick(values: NDArray[Any], places: Integers) -> NDArray[Any]:
    """`take_along_axis` on the last axis, without its index grids. A place of -1 gives any value."""
    starts = np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
    return values.take(starts + places)


@kernel
def rank_candidates(gain_db: Any, allowed: Any, serving: Any, keeps_serving: bool, choices: Any) -> None:
    """Each user's strongest candidates, by insertion. The lower index wins a tie, as in `argmax`."""
    last = choices.shape[2] - 1
    for n in range(len(choices)):
        for i in range(choices.shape[1]):
            gains, places = gain_db[n, i], choices[n, i]
            for place in range(last + 1):
                places[place] = -1
            for q in range(len(gains)):
                if not allowed[n, i, q]:
                    continue
                place = last
                while place >= 0 and (places[place] < 0 or gains[q] > gains[places[place]]):
                    if place < last:
                        places[place + 1] = places[place]
                    places[place] = q
                    place -= 1
            for q in range(len(gains) if keeps_serving else 0):
                if serving[n, i, q] and allowed[n, i, q]:
                    # A serving BS that is missing replaces the weakest choice that does not serve.
                    free, is_missing = last, True
                    for place in range(last + 1):
                        free = free if serving[n, i, places[place]] else place
                        is_missing &= places[place] != q
                    if is_missing:
                        places[free] = q
