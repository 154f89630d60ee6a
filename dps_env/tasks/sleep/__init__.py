"""The agent picks the BSs that are awake, and the network serves its users with them."""

from dps_env.settings.task import LINK_KEYS, Task, late
from dps_env.tasks.sleep.presets import PRESETS
from dps_env.tasks.sleep.settings import SleepSettings, check, idle

SLEEP = Task(
    name="sleep",
    presets=PRESETS,
    settings=SleepSettings,
    check=check,
    idle=idle,
    keys=(*LINK_KEYS, "candidates", "present", "awake", "bs_load", "bs_power_w", "time_of_day"),
    row_forms={None: "rows", "discrete": "rows"},
    view=late(f"{__name__}.views:make_view"),
    scorer=late(f"{__name__}.scorer:SleepScorer"),
    metrics=late(f"{__name__}.metrics:metrics"),
    picture=late(f"{__name__}.picture:SleepPicture"),
)
