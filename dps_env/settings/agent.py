"""The settings that all tasks share: the traffic, what the agent observes, and the form of its reward."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from dps_env.settings.record import WHOLE, Positive
from dps_env.settings.world import StationCount, WorldSettings

DEFAULT_TASK = "association"

_OF_REPORTS = ("report_error_db", "report_step_db", "report_filter", "report_period_s", "report_cells")
_OF_TRAFFIC = ("dwell_s", "traffic_period_s", "traffic_profile")
# What a replay takes over. Traffic is left out, because it is already in the recorded channels.
RECORDED_AGENT_FIELDS = (
    *("task", "action", "reward", "agent_reward", "observation", "observe", "num_choices", "sensing"),
    *("pilot_power_w", *_OF_REPORTS),
)

Share = Annotated[float, Field(ge=0, le=1)]


def _raw_as_power(value: object) -> object:
    """Both name the reward that does without the oracle."""
    return "power" if value == "raw" else value


class Settings(WorldSettings):
    """The fields of all tasks, each valid by itself. They need not fit one another yet."""

    task: str = DEFAULT_TASK
    reward: Annotated[Literal["regret", "power"], BeforeValidator(_raw_as_power)] = "regret"
    agent_reward: Literal["own", "team"] = "own"
    observation: str = "dict"
    observe: tuple[str, ...] | None = None
    action: str | None = None
    num_choices: Annotated[int, Field(ge=2, le=64), WHOLE] = 3

    pilot_power_w: Positive | None = None
    sensing: Literal["channels", "reports"] = "channels"
    report_error_db: Annotated[float, Field(ge=0, le=30)] = 2.0
    report_step_db: Annotated[float, Field(ge=0, le=30)] = 1.0
    report_filter: Annotated[int, Field(ge=0, le=19), WHOLE] = 4
    report_period_s: Positive | None = None
    report_cells: StationCount = 4

    traffic: Literal["full", "on_off"] = "full"
    dwell_s: Positive = 120.0
    traffic_period_s: Annotated[float, Field(ge=1e-3, le=1e30)] = 3600.0
    traffic_profile: tuple[Share, ...] | None = None


def idle_agent_settings(scenario: Settings) -> dict[str, str]:
    form = scenario.observation
    reasons = [
        (("num_choices",), form != "ranked", "without observation='ranked'"),
        (("observe",), form not in ("dict", "flat"), f"with observation={form!r}"),
        (_OF_REPORTS, scenario.sensing != "reports", "without sensing='reports'"),
        (_OF_TRAFFIC, scenario.traffic != "on_off", "without traffic='on_off'"),
    ]
    return {field: reason for fields, idle, reason in reasons if idle for field in fields}
