"""The records in which a task says what is measured, and which of it the table shows."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from dps_env.results.ping_pongs import PingPongs
from dps_env.results.records import PolicyRecord
from dps_env.results.statistics import (
    ANY,
    COUNT,
    POSITIVE,
    SHARE,
    Bounds,
    Estimate,
)
from dps_env.scenario import Scenario
from dps_env.tasks import TASKS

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
    """The mean per frame of a key of `info`, by default its own name, unless one of three functions is given.

    Attributes:
        of_frames: makes the values (frames, episodes) with a function that gives the keys of `info`.
        counter: makes from the scenario and the first association what counts events in the actions.
        formula: makes it from the other metrics' means, so that it need not be stored.
        warning: becomes a note, with the policy and the mean in it, unless the mean is zero.
    """

    key: str | None = None
    bounds: Bounds = POSITIVE
    counter: Callable[..., Any] | None = None
    of_frames: Callable[..., Any] | None = None
    formula: Callable[[Mapping[str, Any]], Any] | None = None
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
        loss: the metric that ranks policies. Lower is better, unless `more_is_better`. It is the default of
            `main`, `cost` and `score`.
        cost: the metric that a replay draws for a policy and for the oracle.
        score, score_unit: the metric whose distribution over frames is kept, in bins of this unit.
        score_of_users: a key of `info` whose distribution over the users served is kept in its place.
        action: the key of `info` that holds the action as it was applied.
        replayed: the keys of `info` that a replay draws, beside the links and the SINRs.
        optimum: the built-in policy that a replay sets beside the others.
        most_feasible: the built-in policy that meets the targets whenever any can.
        trade_off: two metrics that a sweep plots against each other.
    """

    measured: Mapping[str, Measured]
    _: KW_ONLY
    columns: Mapping[str, bool]
    loss: str
    action: str
    derived: Mapping[str, Derived] = field(default_factory=dict)
    policies: tuple[str, ...] = ()
    main: str = ""
    cost: str = ""
    score: str = ""
    most_feasible: str | None = None
    more_is_better: bool = False
    score_of_users: Measured | None = None
    replayed: tuple[str, ...] = ()
    optimum: str = "oracle"
    score_unit: float = 1.0
    references: tuple[str, ...] = ()
    trade_off: tuple[str, str] | None = None

    def __post_init__(self) -> None:
        for name in ("main", "cost", "score"):
            object.__setattr__(self, name, getattr(self, name) or self.loss)

    @property
    def metrics(self) -> dict[str, Metric]:
        return {**self.measured, **self.derived}

    @property
    def stored(self) -> list[str]:
        """The metrics in an episode's summary. The other measured ones follow from these."""
        return [name for name, metric in self.measured.items() if metric.formula is None]

    @property
    def headline(self) -> str:
        """The loss, under the name of the score where the two are the same."""
        return self.loss if self.loss in self.columns else self.score


def task_metrics(scenario: Scenario) -> TaskMetrics:
    return TASKS[scenario.task].metrics(scenario)


REWARD = Measured("reward", bounds=ANY)
FEASIBLE = Measured("feasible", "%", 1, key="feasible", bounds=SHARE)
INVALID_ACTIONS = Measured(
    "invalid actions",
    bounds=COUNT,
    warning="{policy} chose a BS that is not a candidate {mean:.3g} times per frame.",
)
PING_PONGS = Measured(
    "ping-pongs",
    meaning="Ping-pongs are handovers back to the previous BS in less than a second.",
    bounds=COUNT,
    counter=PingPongs,
)
