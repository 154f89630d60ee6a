"""What is measured in the sleep task."""

import math

import numpy as np

from dps_env.results.metrics import FEASIBLE, REWARD, Derived, Measured, TaskMetrics
from dps_env.results.records import PolicyRecord
from dps_env.results.statistics import (
    COUNT,
    SHARE,
    Bounds,
    Estimate,
    ratio_interval,
)
from dps_env.scenario import Scenario


def metrics(scenario: Scenario) -> TaskMetrics:
    measured = {
        "reward": REWARD,
        "loss_w": Measured(
            "loss",
            "W",
            0,
            "Loss is the power drawn plus outage_price_w times the shortfall in demand.",
        ),
        "regret_w": Measured("regret", "W", 0),
        "power_w": Measured("power drawn", "W", 0),
        "transmit_power_w": Measured("transmit power", "W", None),
        "shortfall": Measured("shortfall", bounds=COUNT),
        "present": Measured("users present"),
        "num_awake": Measured("BSs awake", bounds=Bounds(0, scenario.num_bs)),
        "wakes": Measured("wakes"),
        "feasible_rate": FEASIBLE,
        "wakes_per_hour": Measured(
            "wakes per hour", digits=1, formula=lambda means: means["wakes"] * (3600 / scenario.frame_s)
        ),
    }
    derived = {
        "excess_loss": Derived(
            "excess",
            "%",
            1,
            "Excess is the loss above that of {reference}, the exact optimum of the same episodes.",
            estimate=lambda own, best, _: _relative_change(own, best, "loss_w"),
            reference="hindsight",
        ),
        "power_saving": Derived(
            "saving",
            "%",
            1,
            "Saving is the share of {reference}'s power that is not drawn.",
            estimate=lambda own, ample, _: _relative_change(own, ample, "power_w").scaled(-1),
            reference="always_on",
        ),
        "demand_missed": Derived(
            "demand missed",
            "%",
            meaning="Demand missed is the total shortfall in rate over the total number of users present.",
            estimate=lambda own, _, __: ratio_interval(
                own.episodes["shortfall"], own.episodes["present"], SHARE
            ),
        ),
    }
    shown = "loss_w", "excess_loss", "power_w", "power_saving", "demand_missed", "num_awake", "wakes_per_hour"
    idle_w = math.fsum(np.broadcast_to(scenario.idle_power_w, scenario.num_bs))
    return TaskMetrics(
        measured,
        derived=derived,
        policies=(
            *("random", "always_on", "load_threshold", "greedy_off", "stale_oracle", "smoothed", "learned"),
            *("oracle", "hindsight"),
        ),
        columns=dict.fromkeys(shown, True),
        loss="loss_w",
        action="awake",
        replayed=("feasible", "bs_power_w", "awake"),
        most_feasible="always_on",
        optimum="hindsight",
        score_unit=(idle_w + scenario.num_users * scenario.outage_price_w) / 10,
        references=("always_on", "hindsight"),
        trade_off=("demand_missed", "power_w"),
    )


def _relative_change(own: PolicyRecord, other: PolicyRecord, metric: str) -> Estimate:
    return ratio_interval(own.episodes[metric] - other.episodes[metric], other.episodes[metric])
