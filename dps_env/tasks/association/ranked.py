"""The ranked view of the association task: one row of features for each user."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.envs.actions import Agent
from dps_env.envs.ranked import RankedChoices, as_batch
from dps_env.envs.views import Integers, Seen, vector_space
from dps_env.scenario import Scenario
from dps_env.utils.compiling import kernel, subkernel
from dps_env.world import World
from dps_env.world.frames import GAIN_FLOOR_DB

# A row has these columns for each choice, and then the user's own. docs/association.md defines them.
ON_OFFER, GAIN, MEAN_GAIN, PRICE, SERVING, SERVED = range(6)
RIVALS, SOFT_RIVALS, MOBILE_RIVALS, RIVAL_NEED, OVERLAP, SOFT_OVERLAP, LARGEST_OVERLAP = range(6, 13)
CHOICE_FEATURES = 13
USER_FEATURES = 1
ROW_LIMIT = 8.0

_LOWEST_DB = -30.0
_NEPERS_PER_DB = math.log(10.0) / 10.0


class RankedView(RankedChoices):
    """The action is a rank for each user. The observation joins the users' rows."""

    def __init__(self, world: World, scenario: Scenario, user: Agent) -> None:
        super().__init__(scenario.num_choices, scenario.handover_cost_db > 0, user)
        self._num_users = scenario.num_users
        self._row_length = CHOICE_FEATURES * scenario.num_choices + USER_FEATURES
        self._has_directions = scenario.sensing == "channels"
        self.keys = ("gain_db", "mean_gain_db", "serving", "action_mask") + (
            "channel",
        ) * self._has_directions
        self.observation_space = vector_space(scenario.num_users * self._row_length, ROW_LIMIT)
        price = 1 / world.max_power_w if scenario.objective == "margin" else world.weights
        self._constants = np.array(world.sinr_target_db), 10 * np.log10(price), float(scenario.num_antennas)

    def observation(self, seen: Seen) -> NDArray[np.float32]:
        choices = self.choices(seen)
        rows = self.rows(as_batch(choices), seen)
        return rows.clip(-ROW_LIMIT, ROW_LIMIT, out=rows).reshape(*choices.shape[:-2], -1)

    def rows(self, choices: Integers, seen: Seen) -> NDArray[np.float32]:
        """(copies, K, features), for a batch of choices."""
        gain_db = as_batch(seen["gain_db"])
        direction = np.empty((*gain_db.shape, 0), np.float32)
        if self._has_directions:
            direction = seen["channel"].reshape(*gain_db.shape, -1)
        mean_gain_db = as_batch(seen["mean_gain_db"])
        # A single report is noisy, so the filtered ones tell better where the other users are.
        level_db = gain_db if self._has_directions else mean_gain_db
        links = gain_db, mean_gain_db, level_db, as_batch(seen["action_mask"]), direction
        serving = as_batch(seen["serving"]) * np.float32(self.keeps_serving)
        rows = np.zeros((len(gain_db), self._num_users, self._row_length), np.float32)
        describe_choices(choices, *links, serving, *self._constants, rows)
        return rows


@kernel
def describe_choices(
    choices: Any,
    gain_db: Any,
    mean_gain_db: Any,
    level_db: Any,
    allowed: Any,
    direction: Any,
    serving: Any,
    target_db: Any,
    price_db: Any,
    num_antennas: float,
    rows: Any,
) -> None:
    """Fill the rows (copies, K, features), which come as zeros. `level_db` places the other users."""
    num_copies, num_users, num_bs = gain_db.shape
    home, strength = np.empty(num_users, np.int64), np.empty((num_users, num_bs))
    need_db, need, second = np.empty(num_users), np.empty(num_users), np.empty(num_users)
    served, rivals, needs = np.empty(num_bs), np.empty(num_bs), np.empty(num_bs)  # sums over all users
    seat, antennas = 2.0 / num_antennas, direction.shape[3] // 2
    for n in range(num_copies):
        place_users(level_db[n], allowed[n], target_db, home, strength, need_db, second)
        for q in range(num_bs):
            served[q] = rivals[q] = needs[q] = 0.0
        for j in range(num_users):
            need[j] = math.exp(_NEPERS_PER_DB * need_db[j])
            for q in range(num_bs if home[j] >= 0 else 0):
                served[q] += serving[n, j, q]
                rivals[q] += strength[j, q]
                needs[q] += strength[j, q] * need[j]
        for i in range(num_users):
            first = choices[n, i, 0]
            if first < 0:
                continue
            rows[n, i, -1] = need_db[i] / 10.0
            for place in range(choices.shape[2]):
                q, row = choices[n, i, place], rows[n, i, place * CHOICE_FEATURES :]
                if q < 0:
                    break
                row[ON_OFFER], row[SERVING] = 1.0, serving[n, i, q]
                row[GAIN] = max(gain_db[n, i, q] - gain_db[n, i, first], _LOWEST_DB) / 5.0
                mean_db = mean_gain_db[n, i, q] - mean_gain_db[n, i, first]
                row[MEAN_GAIN] = min(max(mean_db, _LOWEST_DB), -_LOWEST_DB) / 5.0
                row[PRICE] = (price_db[q] - price_db[first]) / 10.0
                is_heard = home[i] >= 0
                row[SERVED] = seat * (served[q] - is_heard * serving[n, i, q])
                row[SOFT_RIVALS] = seat * (rivals[q] - is_heard * strength[i, q])
                row[RIVAL_NEED] = math.log10(needs[q] / need[i] - is_heard * strength[i, q] + 0.01)
                count = mobile = 0
                soft = total = largest = 0.0
                for j in range(num_users):
                    # u^H v, for directions that hold their real parts and then their imaginary parts.
                    real = imaginary = np.float32(0.0)
                    for m in range(antennas):
                        a, b = direction[n, i, q, m], direction[n, i, q, antennas + m]
                        c, d = direction[n, j, q, m], direction[n, j, q, antennas + m]
                        real, imaginary = real + (a * c + b * d), imaginary + (a * d - b * c)
                    overlap: Any = 2.0 * (real * real + imaginary * imaginary) * (j != i and home[j] >= 0)
                    is_rival = j != i and home[j] == q
                    count, mobile = count + is_rival, mobile + (is_rival & (second[j] > second[i]))
                    soft, total = soft + overlap * strength[j, q], total + overlap * is_rival
                    largest = max(largest, overlap * is_rival)
                row[RIVALS], row[MOBILE_RIVALS] = seat * count, seat * mobile
                row[OVERLAP], row[SOFT_OVERLAP], row[LARGEST_OVERLAP] = total, soft, largest


@subkernel
def place_users(
    level_db: Any, allowed: Any, target_db: Any, home: Any, strength: Any, need_db: Any, second: Any
) -> None:
    """Each user's strongest candidate, and the gain of each link and of its second best over that one's.

    A user's need is its target over its best gain, in dB above the mean of the users that are heard.
    """
    total_db, count = 0.0, 0
    for i in range(len(home)):
        home[i], best_db, second[i] = -1, GAIN_FLOOR_DB, 0.0
        for q in range(level_db.shape[1]):
            if allowed[i, q] and level_db[i, q] > best_db:
                home[i], best_db = q, level_db[i, q]
        for q in range(level_db.shape[1]):
            strength[i, q] = math.exp(np.float32(_NEPERS_PER_DB * min(level_db[i, q] - best_db, 0.0)))
            if allowed[i, q] and q != home[i]:
                second[i] = max(second[i], strength[i, q])
        need_db[i] = target_db[i] - best_db
        if home[i] >= 0:
            total_db, count = total_db + need_db[i], count + 1
    for i in range(len(home)):
        need_db[i] = need_db[i] - total_db / count if home[i] >= 0 else 0.0
