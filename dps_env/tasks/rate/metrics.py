"""What is measured in the rate task."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dps_env.results.metrics import INVALID_ACTIONS, PING_PONGS, REWARD, Derived, Measured, TaskMetrics
from dps_env.results.records import SCORE_EDGES, PolicyRecord
from dps_env.results.statistics import (
    ANY,
    COUNT,
    POSITIVE,
    SHARE,
    Bounds,
    Estimate,
    quantile_interval,
    ratio_interval,
)
from dps_env.scenario import Scenario

_POLICIES = "random", "location", "channel", "a3", "load_offsets", "pricing", "learned", "oracle", "hindsight"
_SHOWN = "fair_rate_mbps", "below_optimum"
_ALSO_SHOWN = (
    "mean_rate_mbps",
    "rate_p5_mbps",
    "jain_index",
    "handover_rate",
    "failure_share",
    "ping_pong_share",
    "weak_share",
)


def metrics(scenario: Scenario) -> TaskMetrics:
    unit_mbps = scenario.bandwidth_hz / 1e6 * scenario.max_efficiency / 500  # the highest rate has a bin

    def fair_rate(means: Mapping[str, Any]) -> Any:
        is_used = means["present"] > 0
        return is_used * np.exp(
            scenario.num_users * means["utility"] / np.where(is_used, means["present"], 1)
        )

    def weak_users(column: Callable[[str], Any]) -> Any:
        return ((column("sinr_db") < scenario.failure_sinr_db) & (column("association") >= 0)).sum(axis=-1)

    measured = {
        "reward": REWARD,
        "utility": Measured("utility", digits=3, bounds=ANY),
        "total_rate_mbps": Measured(
            "total rate", "Mbit/s", 0, of_frames=lambda column: column("rate_mbps").sum(axis=-1)
        ),
        "jain_index": Measured(
            "Jain",
            meaning="Jain is the fairness index of the rates.",
            bounds=Bounds(0, 1),
            of_frames=_jain_index,
        ),
        "present": Measured("users present"),
        "handovers": Measured("handovers", bounds=COUNT),
        "handover_failures": Measured("failed handovers", bounds=COUNT),
        "ping_pongs": PING_PONGS,
        "weak_users": Measured("users below failure_sinr_db", bounds=COUNT, of_frames=weak_users),
        "invalid_actions": INVALID_ACTIONS,
        "fair_rate_mbps": Measured(
            "fair rate",
            "Mbit/s",
            meaning="Fair rate is the geometric mean of the users' rates, less the time that handovers take.",
            formula=fair_rate,
        ),
    }
    derived = {
        "below_optimum": Derived(
            "below optimum",
            "%",
            1,
            "Below optimum is the share of the fair rate of {reference} that is missed on the same episodes.",
            estimate=_below,
            reference="hindsight",
        ),
        "mean_rate_mbps": Derived(
            "mean", "Mbit/s", 1, estimate=_ratio("total_rate_mbps", "present", POSITIVE)
        ),
        "rate_p5_mbps": Derived(
            "p5",
            "Mbit/s",
            meaning="Mean and p5, the 5th percentile, are those of the users' rates in all frames.",
            estimate=lambda own, _, __: quantile_interval(own.histograms, SCORE_EDGES, 0.05).scaled(
                unit_mbps
            ),
        ),
        "handover_rate": Derived(
            "handovers",
            "1/s",
            digits=3,
            meaning="Handovers are per user and second. Failed and ping-pongs are shares of them.",
            estimate=_ratio("handovers", "present", POSITIVE, 1 / scenario.frame_s),
        ),
        "failure_share": Derived("failed", "%", 1, estimate=_ratio("handover_failures", "handovers", SHARE)),
        "ping_pong_share": Derived("ping-pongs", "%", 1, estimate=_ratio("ping_pongs", "handovers", SHARE)),
        "weak_share": Derived(
            "weak",
            "%",
            1,
            f"Weak is the share of users whose SINR is below {scenario.failure_sinr_db:g} dB.",
            estimate=_ratio("weak_users", "present", SHARE),
        ),
    }
    return TaskMetrics(
        measured,
        derived=derived,
        policies=tuple(name for name in _POLICIES if name != "location" or scenario.sensing != "reports"),
        columns=dict.fromkeys(_SHOWN, True) | dict.fromkeys(_ALSO_SHOWN, False),
        loss="fair_rate_mbps",
        more_is_better=True,
        cost="utility",
        score_of_users=Measured("rate", "Mbit/s", key="rate_mbps"),
        score_unit=unit_mbps,
        action="association",
        replayed=("bs_load", "rate_mbps"),
        optimum="hindsight",
        references=("hindsight",),
        trade_off=("handover_rate", "fair_rate_mbps"),
    )


def _jain_index(column: Callable[[str], Any]) -> Any:
    """(sum of the rates)^2 / (users x sum of their squares), or 1 if nobody is present."""
    rate = column("rate_mbps")
    spread = column("present")[..., 0] * np.square(rate).sum(axis=-1)
    return np.divide(np.square(rate.sum(axis=-1)), spread, out=np.ones_like(spread), where=spread > 0)


def _ratio(count: str, base: str, bounds: Bounds, factor: float = 1) -> Callable[..., Estimate]:
    return lambda own, _, __: ratio_interval(own.episodes[count], own.episodes[base], bounds).scaled(factor)


def _below(own: PolicyRecord, best: PolicyRecord, _: Scenario) -> Estimate:
    best_mbps = best.episodes["fair_rate_mbps"]
    return ratio_interval(best_mbps - own.episodes["fair_rate_mbps"], best_mbps, Bounds(-np.inf, 1))
