"""What is measured in the association task."""

from dataclasses import replace

from dps_env.results.metrics import (
    BASELINE,
    FEASIBLE,
    INVALID_ACTIONS,
    PING_PONGS,
    REWARD,
    Derived,
    Measured,
    TaskMetrics,
)
from dps_env.results.ping_pongs import Rejoins
from dps_env.results.records import SCORE_EDGES
from dps_env.results.statistics import (
    ANY,
    COUNT,
    POSITIVE,
    SHARE,
    paired_difference,
    quantile_interval,
)
from dps_env.scenario import Scenario

_ON_CHANNELS = (
    "random",
    "location",
    "channel",
    "hysteresis",
    "load_aware",
    "learned",
    "stale_oracle",
    "oracle",
)
_ON_REPORTS = "random", "channel", "a3", "pricing", "load_aware", "learned", "oracle"
_JOINT_ON_CHANNELS = "random", "location", "channel", "pricing", "greedy", "stale_oracle", "oracle"
_JOINT_ON_REPORTS = "random", "channel", "pricing", "oracle"

_REJOINS = replace(
    PING_PONGS,
    meaning="Ping-pongs are BSs that join a set less than a second after leaving it.",
    counter=Rejoins,
)
_PAIRED_EFFICIENCY = Derived(
    "paired",
    "bit/s/Hz",
    meaning="Paired is the difference from {reference} on the same episodes. Above 0 is better.",
    estimate=lambda own, other, _: paired_difference(
        own.episodes["min_efficiency"], other.episodes["min_efficiency"]
    ),
    reference=BASELINE,
)


def metrics(scenario: Scenario) -> TaskMetrics:
    has_oracle, price_db = scenario.reward == "regret", scenario.handover_cost_db
    score = "regret" if has_oracle else "cost"
    measured = {
        "reward": REWARD,
        "regret_db": Measured("regret", "dB"),
        "cost_db": Measured("cost", "dB", bounds=ANY),
        "feasible_rate": FEASIBLE,
        "served_fraction": Measured("served", "%", 1, bounds=SHARE),
        "power_w": Measured("power", "W", None),
        "handovers": Measured("handovers", bounds=COUNT),
        "invalid_actions": INVALID_ACTIONS,
        "uncovered": Measured("users out of coverage", bounds=COUNT),
        "ping_pongs": PING_PONGS if scenario.serving_bs == 1 else _REJOINS,
        "bs_over_limit": Measured(
            "over limit",
            meaning="Over limit counts the BSs above their own power limit; only the total is limited.",
            bounds=COUNT,
        ),
        "oracle_feasible_rate": Measured("oracle feasible", "%", 1, key="oracle_feasible", bounds=SHARE),
        "loss_db": Measured(
            "loss",
            "dB",
            meaning=f"Loss is the {score} plus {price_db:g} dB per handover, which is minus the reward.",
            formula=lambda means: 0.0 - means["reward"],
            bounds=POSITIVE if has_oracle else ANY,
        ),
        "min_efficiency": Measured(
            "least rate", "bit/s/Hz", meaning="Least rate is log2(1 + SINR) of the user with the lowest SINR."
        ),
    }
    derived = {
        "paired_db": Derived(
            "paired",
            "dB",
            meaning="Paired is the difference from {reference} on the same episodes. Below 0 is better.",
            estimate=lambda own, other, _: paired_difference(
                other.episodes["reward"], own.episodes["reward"]
            ),
            reference=BASELINE,
        ),
        f"{score}_p95_db": Derived(
            "p95",
            "dB",
            meaning=f"p95 is the 95th percentile of the {score} over all frames.",
            estimate=lambda own, _, __: quantile_interval(own.histograms, SCORE_EDGES, 0.95),
        ),
    }
    columns = {f"{score}_db": True} | ({"loss_db": True} if price_db else {})
    if is_max_min := scenario.objective == "max_min":
        derived["paired_efficiency"] = _PAIRED_EFFICIENCY
        ranking = columns | {"paired_db": True} if price_db else {"paired_efficiency": True} | columns
        columns = {"min_efficiency": True, **ranking, "bs_over_limit": False}
        columns |= dict.fromkeys(["handovers", "ping_pongs"] if price_db else ["handovers"], False)
    else:
        columns |= {"paired_db": True, "feasible_rate": True}
        columns |= dict.fromkeys([f"{score}_p95_db", "power_w", "handovers", "ping_pongs"], False)
        columns |= {"bs_over_limit": False} if scenario.objective == "sum_power" else {}
    is_joint, on_reports = is_max_min or scenario.serving_bs > 1, scenario.sensing == "reports"
    policies = (_JOINT_ON_CHANNELS, _JOINT_ON_REPORTS) if is_joint else (_ON_CHANNELS, _ON_REPORTS)
    # The price of a handover is in dB, so only the loss can rank policies that pay it.
    by_rate = is_max_min and not price_db
    return TaskMetrics(
        measured,
        derived=derived,
        policies=policies[on_reports],
        columns=columns,
        main="min_efficiency" if by_rate else "regret_db",
        loss="min_efficiency" if by_rate else "loss_db",
        more_is_better=by_rate,
        cost="min_efficiency" if is_max_min else "cost_db",
        score="min_efficiency" if by_rate else f"{score}_db",
        action="association",
        replayed=("feasible", "bs_power_w", "bs_over_limit"),
        most_feasible="oracle",
    )
