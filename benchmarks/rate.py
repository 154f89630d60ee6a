"""The gap that `hindsight` leaves in the rate task, and how time and memory grow with the network.

python benchmarks/rate.py [--episodes N] [--large-episodes N]
"""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from hardware import describe_machine
from timers import steps

from dps_env import Rates, set_num_threads
from dps_env.scenario import load_scenario
from dps_env.world import World

ID = "DPS-Rate-v0"
SIZES = [(21, 126), (57, 342), (57, 1260)]  # macro sectors, with as many picos, and users


def peak_bytes(task: Callable[[], Any]) -> int:
    tracemalloc.start()
    task()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def row(sectors: int, users: int, episodes: int) -> list[str]:
    settings = {"num_bs": 2 * sectors, "num_macros": sectors, "num_users": users}
    scenario, links = load_scenario(ID, **settings), 2 * sectors * users
    rates, cart_pole, step = Rates(World(scenario)), steps("CartPole-v1", 5000), steps(ID, 200, **settings)
    step()  # compiles

    def play() -> None:
        env = gym.make(ID, **settings)
        env.reset(seed=0)
        for _ in range(30):
            env.step(env.action_space.sample())

    env_bytes, plan_bytes = peak_bytes(play), peak_bytes(lambda: rates.best_plan(0))
    step_cost, gaps, plan_costs = step() / cart_pole(), [], []
    for seed in range(episodes):
        start = time.process_time()
        gaps.append(rates.best_plan(seed).gap)
        plan_costs.append((time.process_time() - start) / scenario.num_frames / cart_pole())
    return [
        f"{sectors} + {sectors}, {users:,}",
        *(f"{cost:,.0f} ({1000 * cost / links:.0f})" for cost in (step_cost, np.mean(plan_costs))),
        *(f"{size / 1e6:.0f} ({size / links:,.0f})" for size in (env_bytes, plan_bytes)),
        f"{max(gaps):.3%} ({episodes})",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--large-episodes", type=int, default=3)
    options = parser.parse_args()
    set_num_threads(1)
    print(describe_machine())
    print("Times are in CartPole steps (and per 1,000 links). Memory is in MB (and in bytes per link).\n")
    print(
        "| Sectors + picos, users | Step | `hindsight` per frame | Environment | `hindsight` | Largest gap "
        "(episodes) |"
    )
    print("| --- |" + " --: |" * 5)
    for index, size in enumerate(SIZES):
        print(
            f"| {' | '.join(row(*size, options.large_episodes if index else options.episodes))} |", flush=True
        )


if __name__ == "__main__":
    main()
