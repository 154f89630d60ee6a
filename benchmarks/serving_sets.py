"""The exact search for serving sets, against the plain solver on stacked sets and against CartPole-v1.

Run `python benchmarks/serving_sets.py`. Times are CPU times of one thread, per frame of a batch. Each ratio
is the median over turns in which both of its tasks were timed, with the quartiles in brackets.
"""

import tracemalloc
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from timers import Timer, steps, timer

from dps_env import Problem, solve
from dps_env.scenario import load_scenario
from dps_env.world import World

CELL_FREE = {
    "path_loss": "umi",
    "site_distance_m": 100,
    "min_distance_m": 10,
    "wrap_around": True,
    "num_bs": 19,
    "num_antennas": 2,
    "max_power_w": 0.2,
    "num_users": 12,
}
LARGE = {
    "wrap_around": False,
    "num_bs": 100,
    "num_antennas": 4,
    "num_users": 40,
    "clustering": "nearest",
    "cluster_size": 12,
}
PILOT_POWER_W = 1.0
# No frame can meet this target, so a sum-power solve spends the budget as max-min does.
UNREACHABLE_DB = 40.0
TURNS = 9


def frames(count: int, estimated: bool, **settings: Any) -> Problem:
    """The first frame of each of `count` episodes, with true channels or their MMSE estimates."""
    world = World(load_scenario("DPS-Urban-v0", **CELL_FREE | settings))
    blocks = [world.episode(seed).next_frames(1) for seed in range(count)]
    channel, mean_gain, candidates = (
        np.concatenate([getattr(block, name) for block in blocks])
        for name in ("channel", "mean_gain", "candidates")
    )
    known = Problem(
        channel, world.sinr_target_db, world.noise_w, world.max_power_w, world.weights, candidates
    )
    if not estimated:
        return known
    gain = mean_gain / known.num_antennas
    learnt = PILOT_POWER_W * gain / (PILOT_POWER_W * gain + world.noise_w[:, None])
    return known.replace(channel=channel * np.sqrt(learnt)[..., None], error_variance=gain * (1.0 - learnt))


def stacked(problem: Problem, serving_bs: int) -> Problem:
    """Each set of BSs as one BS, with the same budget, and with targets that make sum power solve max-min."""
    sets = list(combinations(range(problem.num_bs), serving_bs))
    channel = problem.channel[:, :, sets].reshape(
        -1, problem.num_users, len(sets), serving_bs * problem.num_antennas
    )
    return Problem(channel, UNREACHABLE_DB, problem.noise_w, problem.max_power_w.sum() / len(sets))


def solves(problem: Problem, objective: str = "max_min", **arguments: Any) -> Timer:
    task = partial(solve, problem, objective, **arguments)
    if not (task().status == "optimal").all():
        raise SystemExit("A solve was not proven optimal.")
    return timer(task, len(problem.channel))


def main() -> None:
    known, estimated, large = frames(100, False), frames(100, True), frames(8, True, **LARGE)
    plain = stacked(known, 3)
    sinr_db = solve(known, "max_min", serving_bs=3).sinr_db
    print(
        f"The SINRs differ from the plain solver's by {np.abs(sinr_db - solve(plain).sinr_db).max():.0e} dB."
    )
    random_sets = np.random.default_rng(0).integers(known.num_bs, size=(*sinr_db.shape, 3))
    timers = {
        "CartPole step": steps("CartPole-v1", 5000),
        "plain solver on the 969 stacked sets": solves(plain, "sum_power"),
        "oracle, true channels": solves(known, serving_bs=3),
        "oracle, estimated channels": solves(estimated, serving_bs=3),
        "random given sets": solves(estimated, association=random_sets, serving_bs=3),
        "oracle, 100 BSs and sets of 4": solves(large, serving_bs=4),
    }
    seconds = np.array([[task() for task in timers.values()] for _ in range(TURNS)]).T
    cartpole, stacks, oracle, *_ = seconds
    print(f"{'':40}{'microseconds':>14}   CartPole steps")
    for name, times in zip(timers, seconds, strict=True):
        print(f"{name:40}{1e6 * np.median(times):14,.1f}   {spread(times / cartpole)}")
    print(f"Plain solver / oracle, true channels: {spread(stacks / oracle)}")

    tracemalloc.start()
    solve(large.frame(0), "max_min", serving_bs=4)
    print(f"One frame with 100 BSs takes {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB.")


def spread(ratios: Any) -> str:
    low, median, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    return f"{median:,.1f} ({low:,.1f} to {high:,.1f})"


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
