"""How often the oracle meets every SINR target, and the search for a load at which it nearly always does."""

import warnings
from bisect import bisect_left
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from dps_env.envs.scorer import FIRST_TRAINING_SEED, solver_for
from dps_env.scenario import Scenario
from dps_env.solver.kernels.batch import SERVED_FRACTION
from dps_env.utils.errors import InputError
from dps_env.world import World

WANTED_SHARE = 0.95
EPISODES = 60
FRAMES_PER_EPISODE = 8

# The search asks for more than it promises, because other episodes give a somewhat different share.
_SEARCHED_SHARE = 0.98
_LOWEST_TARGET_DB = -30
# A crowd is slow to solve, so its sample ends if this many episodes have had no feasible frame.
_HOPELESS_EPISODES = 4
# Longer episodes are cut to this many channel coefficients, so that the time stays in seconds.
_EPISODE_COEFFICIENTS = 2**19


@dataclass(frozen=True)
class Load:
    """`settings` has a `num_users` and a `sinr_target_db`, with which the oracle has that feasible share."""

    settings: dict[str, Any]
    feasible_share: float


def feasible_share(scenario: Scenario, at_least: float = 0.0) -> float:
    """The share of a sample of frames in which the oracle, with all BSs, meets all targets.

    The work stops early, with an upper bound, once the share is sure to be below `at_least`.
    """
    frame_size = scenario.num_users * scenario.num_bs * scenario.num_antennas
    num_frames = min(scenario.num_frames, max(FRAMES_PER_EPISODE, _EPISODE_COEFFICIENTS // frame_size))
    world = World(scenario.replace(num_frames=num_frames))
    solver, count = solver_for(world), min(FRAMES_PER_EPISODE, num_frames)
    results, missed = solver.new_results(count, beamformers=False), 0.0
    crowded = scenario.num_users > scenario.num_bs * scenario.num_antennas
    for episode in range(EPISODES):
        frames = world.episode(FIRST_TRAINING_SEED + episode).next_frames(num_frames)
        rows = (np.arange(count) * EPISODES + episode) * num_frames // (count * EPISODES)
        solver.run(frames.channel, frames.candidates, rows, False, results, frames.error_variance)
        missed += float(np.mean(results.summary[:, SERVED_FRACTION] != 1))
        if crowded and missed == episode + 1 == _HOPELESS_EPISODES:
            return 0.0
        if 1 - missed / EPISODES < at_least:
            break
    return 1 - missed / EPISODES


def find_load(scenario: Scenario) -> Load | None:
    """A load close to the scenario's at which the oracle is feasible in `WANTED_SHARE` of the frames.

    Users go first, down to one for each BS, and then the target falls in whole dB. Returns None if even a
    target of -30 dB is too high, which points to the units or to users far from every BS.
    """
    targets_db = np.array(scenario.sinr_target_db)

    def settings(num_users: int, drop_db: int) -> dict[str, Any]:
        return {"num_users": num_users, "sinr_target_db": (targets_db - drop_db).tolist()}

    @cache
    def share(num_users: int, drop_db: int) -> float:
        return feasible_share(scenario.replace(**settings(num_users, drop_db)), _SEARCHED_SHARE)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each trial would repeat the scenario's own
        fewest = _fewest_users(scenario)
        loads = [(num_users, 0) for num_users in range(scenario.num_users, fewest - 1, -1)]
        loads += [(fewest, drop_db) for drop_db in range(1, int(targets_db.min()) - _LOWEST_TARGET_DB + 1)]
        first = bisect_left(loads, True, key=lambda load: share(*load) >= _SEARCHED_SHARE)
    return Load(settings(*loads[first]), share(*loads[first])) if first < len(loads) else None


def _fewest_users(scenario: Scenario) -> int:
    fewest = min(scenario.num_users, scenario.num_bs)
    try:
        scenario.replace(num_users=fewest)
    except InputError:
        # A file of channels or gains, or a list with a value for each user, fixes their number.
        return scenario.num_users
    return fewest
