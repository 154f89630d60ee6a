"""What is measured in each task, and which of it the table shows. A new task adds one `TaskMetrics`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dps_env.evaluation.ping_pongs import PingPongs
from dps_env.evaluation.records import SCORE_EDGES, PolicyRecord
from dps_env.evaluation.statistics import (
    ANY,
    COUNT,
    POSITIVE,
    SHARE,
    Bounds,
    Estimate,
    paired_difference,
    quantile_interval,
    ratio_interval,
)
from dps_env.scenario import Scenario

# In place of a built-in policy's name: `channel` if it plays, and else the first policy.
BASELINE = "the baseline"


@dataclass(frozen=True)
class Metric:
    """A number that is reported for each policy.

    Attributes:
        label, unit: how tables and figures name it. A share is stored as a fraction, and shown in "%".
        digits: how many decimals a table shows; None gives three significant digits.
        meaning: a footnote, for a table that shows it.
    """

    label: str
    unit: str = ""
    digits: int | None = 2
    meaning: str = ""

    @property
    def heading(self) -> str:
        return f"{self.label} {self.unit}".strip()

    @property
    def axis_label(self) -> str:
        return self.label[0].upper() + self.label[1:] + f" ({self.unit})" * bool(self.unit)

    @property
    def shown_scale(self) -> int:
        return 100 if self.unit == "%" else 1


@dataclass(frozen=True)
class Measured(Metric):
    """The mean per frame of a key of `info`, by default its own name, or of what a `counter` finds.

    With `times`, it is that multiple of the metric `key`. `warning` becomes a note, with the policy and the
    mean in it, unless the mean is zero.
    """

    key: str | None = None
    bounds: Bounds = POSITIVE
    counter: Callable[..., Any] | None = None
    times: float | None = None
    warning: str = ""


@dataclass(frozen=True, kw_only=True)
class Derived(Metric):
    """`estimate` takes the policy's record, that of the policy `reference` or None, and the scenario."""

    estimate: Callable[[PolicyRecord, Any, Scenario], Estimate]
    reference: str | None = None


@dataclass(frozen=True)
class TaskMetrics:
    """How a scenario is evaluated.

    Attributes:
        policies: those that play unless the user names others.
        references: those that derived metrics need, which play as well.
        columns: the table's metrics, each with whether its interval is shown.
        main: the metric that `mean` and `difference` take by default.
        loss: the metric that ranks policies. Lower is better.
        cost: the metric that a replay draws for a policy and for the oracle.
        score, score_unit: the metric whose distribution over frames is kept, in bins of this unit.
        action: the key of `info` that holds the action as it was applied.
        optimum: the built-in policy that a replay sets beside the others.
        most_feasible: the built-in policy that meets the targets whenever any can.
        trade_off: two metrics that a sweep plots against each other.
    """

    measured: Mapping[str, Measured]
    derived: Mapping[str, Derived]
    policies: tuple[str, ...]
    columns: Mapping[str, bool]
    main: str
    loss: str
    cost: str
    score: str
    action: str
    most_feasible: str
    optimum: str = "oracle"
    score_unit: float = 1.0
    references: tuple[str, ...] = ()
    trade_off: tuple[str, str] | None = None

    @property
    def metrics(self) -> dict[str, Metric]:
        return {**self.measured, **self.derived}

    @property
    def stored(self) -> list[str]:
        """The metrics in an episode's summary. The other measured ones are multiples of these."""
        return [name for name, metric in self.measured.items() if metric.times is None]

    @property
    def headline(self) -> str:
        """The loss, under the name of the score where the two are the same."""
        return self.loss if self.loss in self.columns else self.score


def task_metrics(scenario: Scenario) -> TaskMetrics:
    return {"association": _association, "sleep": _sleep}[scenario.task](scenario)


_REWARD = Measured("reward", bounds=ANY)
_FEASIBLE = Measured("feasible", "%", 1, key="feasible", bounds=SHARE)


def _association(scenario: Scenario) -> TaskMetrics:
    has_oracle, price_db = scenario.reward == "regret", scenario.handover_cost_db
    score = "regret" if has_oracle else "cost"
    measured = {
        "reward": _REWARD,
        "regret_db": Measured("regret", "dB"),
        "cost_db": Measured("cost", "dB", bounds=ANY),
        "feasible_rate": _FEASIBLE,
        "served_fraction": Measured("served", "%", 1, bounds=SHARE),
        "power_w": Measured("power", "W", None),
        "handovers": Measured("handovers", bounds=COUNT),
        "invalid_actions": Measured(
            "invalid actions",
            bounds=COUNT,
            warning="{policy} chose a BS that is not a candidate {mean:.3g} times per frame.",
        ),
        "uncovered": Measured("users out of coverage", bounds=COUNT),
        "ping_pongs": Measured(
            "ping-pongs",
            meaning="Ping-pongs are handovers back to the previous BS in less than a second.",
            bounds=COUNT,
            counter=PingPongs,
        ),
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
            key="reward",
            times=-1,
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
        derived,
        policies=("random", "channel", "a3", "pricing", "load_aware", "learned", "oracle")
        if scenario.sensing == "reports"
        else (
            "random",
            "location",
            "channel",
            "hysteresis",
            "load_aware",
            "learned",
            "stale_oracle",
            "oracle",
        ),
        columns=columns,
        main="regret_db",
        loss="loss_db",
        cost="cost_db",
        score=f"{score}_db",
        action="association",
        most_feasible="oracle",
    )


def _sleep(scenario: Scenario) -> TaskMetrics:
    measured = {
        "reward": _REWARD,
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
        "feasible_rate": _FEASIBLE,
        "wakes_per_hour": Measured("wakes per hour", digits=1, key="wakes", times=3600 / scenario.frame_s),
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
        derived,
        policies=(
            *("random", "always_on", "load_threshold", "greedy_off", "stale_oracle", "smoothed", "learned"),
            *("oracle", "hindsight"),
        ),
        columns=dict.fromkeys(shown, True),
        main="loss_w",
        loss="loss_w",
        cost="loss_w",
        score="loss_w",
        action="awake",
        most_feasible="always_on",
        optimum="hindsight",
        score_unit=(idle_w + scenario.num_users * scenario.outage_price_w) / 10,
        references=("always_on", "hindsight"),
        trade_off=("demand_missed", "power_w"),
    )


def _relative_change(own: PolicyRecord, other: PolicyRecord, metric: str) -> Estimate:
    return ratio_interval(own.episodes[metric] - other.episodes[metric], other.episodes[metric])
