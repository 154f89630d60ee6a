"""What is measured in the association task."""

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
        "ping_pongs": PING_PONGS,
        "bs_over_limit": Measured(
            "over limit",
            meaning="Over limit counts the BSs above their own power limit; sum power limits only the total.",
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
    columns |= {"paired_db": True, "feasible_rate": True}
    columns |= dict.fromkeys([f"{score}_p95_db", "power_w", "handovers", "ping_pongs"], False)
    columns |= {"bs_over_limit": False} if scenario.objective == "sum_power" else {}
    return TaskMetrics(
        measured,
        derived=derived,
        policies=_ON_REPORTS if scenario.sensing == "reports" else _ON_CHANNELS,
        columns=columns,
        main="regret_db",
        loss="loss_db",
        cost="cost_db",
        score=f"{score}_db",
        action="association",
        replayed=("feasible", "bs_power_w", "bs_over_limit"),
        most_feasible="oracle",
    )
