"""Measure how often the 95% intervals hold the true value, for every metric.

python benchmarks/intervals.py [--scale X] [--jobs N]

Each case is played for many episodes, which stand for the population: their value is the true one. Runs of
a few episodes are then drawn from them with replacement. The exit code is 1 if any metric is covered in
fewer than 93% of the runs of 100 episodes.
"""

import argparse
import sys
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

import dps_env
from dps_env.results.evaluation import Evaluation
from dps_env.results.statistics import TRUSTED_EPISODES, Estimate
from dps_env.results.table import markdown_table

LEAST_COVERAGE = 0.93
SIZES = (5, 20, 50, TRUSTED_EPISODES)

# The id, the policies, the episodes and their frames.
CASES = [
    ("DPS-v0", ["channel", "load_aware", "oracle"], 10_000, 3),
    ("DPS-v0", ["channel", "load_aware", "oracle"], 2000, 200),
    ("DPS-Handover-v0", ["channel", "hysteresis"], 2000, 50),
    ("DPS-Margin-v0", ["channel", "load_aware"], 2000, 5),
    ("DPS-Sleep-v0", ["load_threshold"], 1000, 30),
]


def drawn(population: Evaluation, episodes: Any) -> Evaluation:
    policies = {
        name: replace(
            record,
            episodes={metric: values[episodes] for metric, values in record.episodes.items()},
            histograms=[record.histograms[episode] for episode in episodes],
        )
        for name, record in population.policies.items()
    }
    return replace(population, episodes=len(episodes), policies=policies)


def estimate(result: Evaluation, policy: str, metric: str) -> Estimate:
    if metric == "paired feasible_rate":
        return result.difference(policy, next(iter(result.policies)), "feasible_rate")
    return result.mean(policy, metric)


def coverages(population: Evaluation, size: int, runs: int) -> dict[tuple[str, str], float]:
    """By policy and metric, for those that vary."""
    truths = {
        (policy, metric): truth.mean
        for policy in population.policies
        for metric in [*population.task.metrics, "paired feasible_rate"]
        if (truth := estimate(population, policy, metric)).half_width > 1e-9
    }
    rng, hits = np.random.default_rng(size), dict.fromkeys(truths, 0)
    for _ in range(runs):
        run = drawn(population, rng.integers(population.episodes, size=size))
        for key, truth in truths.items():
            _, low, high = estimate(run, *key)
            hits[key] += low <= truth <= high
    return {key: count / runs for key, count in hits.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the episodes and the runs")
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    found: dict[tuple[str, str], dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    for env, policies, episodes, num_frames in CASES:
        count = round(arguments.scale * episodes)
        population = dps_env.evaluate(policies, env, count, jobs=arguments.jobs, num_frames=num_frames)
        for size in SIZES:
            runs = round(arguments.scale * (1000 if size == TRUSTED_EPISODES else 300))
            for (_, metric), share in coverages(population, size, runs).items():
                found[population.scenario.task, metric][size].append(share)
    grid = [["metric", *(f"{size} episodes" for size in SIZES)]]
    for (task, metric), shares in found.items():
        cells = (f"{min(shares[size]):.1%} ({np.median(shares[size]):.1%})" for size in SIZES)
        grid.append([f"{task}: {metric}", *cells])
    print("The lowest coverage over all cases and policies, with the median in brackets.\n")
    print(markdown_table(grid))
    sys.exit(any(min(shares[TRUSTED_EPISODES]) < LEAST_COVERAGE for shares in found.values()))


if __name__ == "__main__":
    main()
