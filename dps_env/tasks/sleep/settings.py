"""The settings of the sleep task, and their rules."""

from typing import Any

import numpy as np

from dps_env.settings import Settings
from dps_env.settings.record import Amount, Positive, require, require_lengths

MAX_SEARCHED_BS = 12
TOO_MANY_SETS = (
    f"Searching every set of awake BSs is limited to {MAX_SEARCHED_BS} BSs, which rules out reward='regret', "
    "action='discrete' and the policies oracle, stale_oracle, smoothed and hindsight. With reward='power', "
    "the environment and all other policies work at any size."
)

_PER_BS = ("idle_power_w", "sleep_power_w", "power_slope", "wake_energy_j")


class SleepSettings(Settings):
    idle_power_w: Positive | tuple[Positive, ...] = 260.0
    sleep_power_w: Amount | tuple[Amount, ...] = 52.0
    power_slope: Positive | tuple[Positive, ...] = 4.7
    wake_energy_j: Amount | tuple[Amount, ...] = 6000.0
    outage_price_w: Amount = 500.0


def check(scenario: Any) -> None:
    require_lengths(scenario, dict.fromkeys(_PER_BS, "num_bs"))
    require(
        bool(np.less_equal(scenario.sleep_power_w, scenario.idle_power_w).all()),
        "sleep_power_w exceeds idle_power_w, but a sleeping BS cannot draw more than an idle one.",
        "sleep_power_w",
        "idle_power_w",
    )
    for field, needed in (("objective", "sum_power"), ("serving_bs", 1)):
        require(getattr(scenario, field) == needed, f"task='sleep' needs {field}={needed!r}.", field, "task")
    searches = scenario.reward == "regret" or scenario.action == "discrete"
    require(
        scenario.num_bs <= MAX_SEARCHED_BS or not searches,
        f"num_bs is {scenario.num_bs}. {TOO_MANY_SETS}",
        "num_bs",
        "reward",
    )


def idle(scenario: SleepSettings) -> dict[str, str]:
    return dict.fromkeys(("weights", "agent_reward"), "with task='sleep'")
