"""The search for serving sets and its environment, against the plain solver on stacked sets and CartPole-v1.

Run `python benchmarks/serving_sets.py`. Times are CPU times of one thread, per frame of a batch. Each ratio
is the median over turns in which both of its tasks were timed, with the quartiles in brackets.
"""

from functools import partial
from itertools import combinations
from typing import Any

import gymnasium as gym
import numpy as np
import psutil
from threadpoolctl import threadpool_limits
from timers import Timer, steps, timer

from dps_env import Problem, solve

ENV = "DPS-CellFree-v0"
LARGE = {
    "wrap_around": False,
    "num_bs": 100,
    "num_antennas": 4,
    "num_users": 40,
    "clustering": "nearest",
    "cluster_size": 12,
    "serving_bs": 4,
}
# No frame can meet this target, so a sum-power solve spends the budget as max-min does.
UNREACHABLE_DB = 40.0
TURNS = 9


def frames(count: int, **settings: Any) -> Problem:
    """The first frame of each of `count` episodes."""
    envs: Any = gym.make_vec(ENV, count, num_frames=1, reward="power", **settings)
    envs.reset(seed=0)
    return envs.unwrapped.problem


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
    known, estimated, large = frames(100, pilot_power_w=None), frames(100), frames(8, **LARGE)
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
        "a step of the environment": steps(ENV, 600),
        "a step with reward='power'": steps(ENV, 600, reward="power"),
        "a step in the ranked view": steps(ENV, 600, observation="ranked"),
        "a step with 100 BSs and sets of 4": steps(ENV, 50, num_frames=50, **LARGE),
    }
    seconds = np.array([[task() for task in timers.values()] for _ in range(TURNS)]).T
    cartpole, stacks, oracle, *_ = seconds
    print(f"{'':40}{'microseconds':>14}   CartPole steps")
    for name, times in zip(timers, seconds, strict=True):
        print(f"{name:40}{1e6 * np.median(times):14,.1f}   {spread(times / cartpole)}")
    print(f"Plain solver / oracle, true channels: {spread(stacks / oracle)}")
    print(f"The process, with all of these in it, holds {psutil.Process().memory_info().rss / 1e6:.0f} MB.")


def spread(ratios: Any) -> str:
    low, median, high = np.quantile(ratios, [0.25, 0.5, 0.75])
    return f"{median:,.1f} ({low:,.1f} to {high:,.1f})"


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
