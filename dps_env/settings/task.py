"""The settings of the task: its traffic, what the agent observes, and how it is scored."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from dps_env.settings.record import WHOLE, Positive, require, require_lengths
from dps_env.settings.values import unknown_value
from dps_env.settings.world import StationCount, WorldSettings

_OF_LINKS = ("gain_db", "mean_gain_db", "distance_m", "channel", "speed_mps")
_HIDDEN_BY_REPORTS = ("distance_m", "channel", "speed_mps")
# Each task's keys, in the order of its flat form, and the form that gives each of its agents one row.
OBSERVATION_KEYS = (*_OF_LINKS, "serving", "action_mask")
_KEYS = {
    "association": OBSERVATION_KEYS,
    "sleep": (*_OF_LINKS, "candidates", "present", "awake", "bs_load", "bs_power_w", "time_of_day"),
}
_ROW_FORMS = {"association": "ranked", "sleep": "rows"}

MAX_SEARCHED_BS = 12
TOO_MANY_SETS = (
    f"Searching every set of awake BSs is limited to {MAX_SEARCHED_BS} BSs, which rules out reward='regret', "
    "action='discrete' and the policies oracle, stale_oracle, smoothed and hindsight. With reward='power', "
    "the environment and all other policies work at any size."
)

_OF_SLEEP = ("idle_power_w", "sleep_power_w", "power_slope", "wake_energy_j")
_OF_REPORTS = ("report_error_db", "report_step_db", "report_filter", "report_period_s", "report_cells")
_OF_TRAFFIC = ("dwell_s", "traffic_period_s", "traffic_profile")
# What a replay takes over. Traffic is left out, because it is already in the recorded channels.
RECORDED_TASK_FIELDS = (
    *(
        "task",
        "action",
        "objective",
        "node_limit",
        "handover_cost_db",
        "reward",
        "observation",
        "observe",
        "num_choices",
    ),
    *("sensing", *_OF_REPORTS, *_OF_SLEEP, "outage_price_w"),
)

Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0, le=1e30)]


class TaskSettings(WorldSettings):
    task: Literal["association", "sleep"] = "association"
    objective: Literal["sum_power", "margin"] = "sum_power"
    node_limit: Annotated[int, Field(ge=1, le=10**9), WHOLE] = 10_000
    handover_cost_db: Annotated[float, Field(ge=0, le=1000)] = 0.0
    reward: Literal["regret", "power"] = "regret"
    observation: Literal["dict", "flat", "ranked", "rows"] = "dict"
    observe: tuple[str, ...] | None = None
    action: Literal["discrete"] | None = None
    num_choices: Annotated[int, Field(ge=2, le=64), WHOLE] = 3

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

    idle_power_w: Positive | tuple[Positive, ...] = 260.0
    sleep_power_w: Amount | tuple[Amount, ...] = 52.0
    power_slope: Positive | tuple[Positive, ...] = 4.7
    wake_energy_j: Amount | tuple[Amount, ...] = 6000.0
    outage_price_w: Amount = 500.0


def observable_keys(scenario: TaskSettings) -> tuple[str, ...]:
    """The keys that an agent may observe, in the order of the flat form."""
    hidden = _HIDDEN_BY_REPORTS if scenario.sensing == "reports" else ()
    return tuple(key for key in _KEYS[scenario.task] if key not in hidden)


def observed_keys(scenario: TaskSettings) -> list[str]:
    return [key for key in observable_keys(scenario) if scenario.observe is None or key in scenario.observe]


def check_task(scenario: TaskSettings) -> None:
    task, form = scenario.task, scenario.observation
    message = (
        f"observation={form!r} is not a form of task={task!r}. Use {_ROW_FORMS[task]!r}, 'flat' or 'dict'."
    )
    require(form in ("dict", "flat", _ROW_FORMS[task]), message, "observation", "task")
    require(
        task == "sleep" or scenario.action is None, "action='discrete' needs task='sleep'.", "action", "task"
    )
    if (keys := scenario.observe) is not None:
        for key in keys:
            if key not in _KEYS[task]:
                raise unknown_value("observe", key, _KEYS[task])
        require(0 < len(keys) == len(set(keys)), "observe must list one key or more, each once.", "observe")
        hidden = [key for key in keys if key not in observable_keys(scenario)]
        message = f"observe asks for {', '.join(hidden)}, which sensing={scenario.sensing!r} hides."
        require(not hidden, message, "observe", "sensing")
    require(scenario.traffic_profile != (), "traffic_profile must list one load or more.", "traffic_profile")
    if task == "sleep":
        _check_sleep(scenario)


def _check_sleep(scenario: TaskSettings) -> None:
    require_lengths(scenario, dict.fromkeys(_OF_SLEEP, "num_bs"))
    require(
        bool(np.less_equal(scenario.sleep_power_w, scenario.idle_power_w).all()),
        "sleep_power_w exceeds idle_power_w, but a sleeping BS cannot draw more than an idle one.",
        "sleep_power_w",
        "idle_power_w",
    )
    require(
        scenario.objective == "sum_power", "task='sleep' needs objective='sum_power'.", "objective", "task"
    )
    searches = scenario.reward == "regret" or scenario.action == "discrete"
    require(
        scenario.num_bs <= MAX_SEARCHED_BS or not searches,
        f"num_bs is {scenario.num_bs}. {TOO_MANY_SETS}",
        "num_bs",
        "reward",
    )


def idle_task_settings(scenario: TaskSettings) -> dict[str, str]:
    form, sleeps = scenario.observation, scenario.task == "sleep"
    reasons = [
        (("num_choices",), form != "ranked", "without observation='ranked'"),
        (("observe",), form in _ROW_FORMS.values(), f"with observation={form!r}"),
        (_OF_REPORTS, scenario.sensing != "reports", "without sensing='reports'"),
        (_OF_TRAFFIC, scenario.traffic != "on_off", "without traffic='on_off'"),
        ((*_OF_SLEEP, "outage_price_w"), not sleeps, "without task='sleep'"),
        (("handover_cost_db", "weights", "node_limit"), sleeps, "with task='sleep'"),
    ]
    return {field: reason for fields, idle, reason in reasons if idle for field in fields}
