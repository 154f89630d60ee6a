"""The small view of the sleep task: one row of features for each BS."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.envs.actions import Actions
from dps_env.envs.views import Seen, View, vector_space
from dps_env.utils.compiling import kernel, subkernel
from dps_env.world import World
from dps_env.world.frames import GAIN_FLOOR_DB

# The columns of a row, which docs/sleep.md defines. Each group of STRAINS describes one set of awake BSs.
AWAKE, LOAD, POWER, SAVING, TRAFFIC, CLOCK = range(6)
OWN_USERS, CROWDING, PEAK_LOAD, NEED, LEAKAGE, UNCOVERED = range(6)
STRAINS = 6
WITH_BS, WITHOUT_BS = CLOCK + 2, CLOCK + 2 + STRAINS
ROW_LENGTH = WITHOUT_BS + STRAINS
ROW_LIMIT = 6.0


class RowsView(View):
    """The observation joins the rows. A row's length does not depend on the size of the network."""

    keys = ("mean_gain_db", "candidates", "awake", "bs_load", "bs_power_w", "time_of_day")

    def __init__(self, world: World, actions: Actions) -> None:
        scenario, self._num_bs = world.scenario, world.scenario.num_bs
        self.observation_space, self.actions = vector_space(self._num_bs * ROW_LENGTH, ROW_LIMIT), actions
        idle_w = np.full(self._num_bs, scenario.idle_power_w)
        saving = (idle_w - np.array(scenario.sleep_power_w)) / idle_w.mean()
        target = 10 ** (world.sinr_target_db / 10)
        self._constants = target, np.array(world.max_power_w), saving, float(scenario.num_antennas)

    def observation(self, seen: Seen) -> NDArray[np.float32]:
        leading = seen["awake"].shape[:-1]
        arrays = [seen[key].reshape(-1, *seen[key].shape[len(leading) :]) for key in self.keys]
        rows = np.empty((len(arrays[0]), self._num_bs, ROW_LENGTH), np.float32)
        describe_stations(tuple(arrays), self._constants, rows)
        return rows.clip(-ROW_LIMIT, ROW_LIMIT, out=rows).reshape(*leading, -1)


@kernel
def describe_stations(seen: Any, constants: Any, rows: Any) -> None:
    mean_gain_db, candidates, awake, bs_load, bs_power_w, time_of_day = seen
    target, limit_w, saving, num_antennas = constants
    num_copies, num_users, num_bs = mean_gain_db.shape
    gain, trial, load = np.empty((num_users, num_bs)), np.empty(num_bs, np.int8), np.empty(num_bs)
    for n in range(num_copies):
        demand = 0.0
        for i in range(num_users):
            is_present = False
            for q in range(num_bs):
                is_heard = candidates[n, i, q] and mean_gain_db[n, i, q] > GAIN_FLOOR_DB
                gain[i, q] = math.exp(mean_gain_db[n, i, q] * (math.log(10.0) / 10.0)) if is_heard else 0.0
                is_present |= is_heard
            demand += is_present * target[i] / (1.0 + target[i])
        for q in range(num_bs):
            trial[q] = awake[n, q]
        for q in range(num_bs):
            row = rows[n, q]
            row[AWAKE], row[LOAD], row[SAVING] = 2 * awake[n, q] - 1, bs_load[n, q] / num_antennas, saving[q]
            row[POWER] = 1.0 + 0.5 * math.log10(bs_power_w[n, q] / limit_w[q] + 1e-4)
            row[TRAFFIC] = 4.0 * demand / (num_antennas * num_bs)
            row[CLOCK], row[CLOCK + 1] = time_of_day[n, 0], time_of_day[n, 1]
            trial[q] = 1
            strain(gain, trial, q, target, limit_w, num_antennas, load, row[WITH_BS:])
            trial[q] = 0
            strain(gain, trial, q, target, limit_w, num_antennas, load, row[WITHOUT_BS:])
            trial[q] = awake[n, q]


@subkernel
def strain(
    gain: Any, awake: Any, own: int, target: Any, limit_w: Any, num_antennas: float, load: Any, result: Any
) -> None:
    """How hard a set would be pressed, with each user on its strongest BS by mean gain.

    A user takes gamma / (1 + gamma) of an antenna at its own BS, and is counted at every other awake BS in
    proportion to its gain there.
    """
    count = budget_w = need_w = demand = leaked = uncovered = 0.0
    for q in range(len(awake)):
        load[q], count, budget_w = 0.0, count + awake[q], budget_w + awake[q] * limit_w[q]
    for i in range(len(gain)):
        home, best, total, anywhere = 0, 0.0, 0.0, 0.0
        for q in range(len(awake)):
            anywhere, total = anywhere + gain[i, q], total + awake[q] * gain[i, q]
            if awake[q] and gain[i, q] > best:
                home, best = q, gain[i, q]
        if best > 0.0:
            share = target[i] / (1.0 + target[i]) / num_antennas
            load[home], demand, need_w = load[home] + share, demand + share, need_w + target[i] / best
            leaked += share * (total / best - 1.0)
        elif anywhere > 0.0:
            uncovered += 1.0
    peak = 0.0
    for q in range(len(awake)):
        peak = max(peak, load[q])
    result[OWN_USERS], result[PEAK_LOAD], result[UNCOVERED] = (
        2.0 * load[own],
        2.0 * peak - 1.0,
        min(uncovered, 2.0),
    )
    result[CROWDING], result[LEAKAGE] = 4.0 * demand / max(count, 1.0) - 2.0, 8.0 * leaked / max(count, 1.0)
    result[NEED] = 2.0 + math.log10(need_w / budget_w + 1e-4) if count else 2.0
