"""The agent picks a BS for each user, and each BS shares its time equally among its users."""

from dps_env.settings.task import Task, late
from dps_env.tasks.rate.presets import PRESETS
from dps_env.tasks.rate.settings import RateSettings, check, idle

RATE = Task(
    name="rate",
    presets=PRESETS,
    settings=RateSettings,
    check=check,
    idle=idle,
    keys=("gain_db", "mean_gain_db", "distance_m", "speed_mps", "serving", "action_mask", "bs_load"),
    row_forms={None: "ranked", "offsets": "rows"},
    has_beams=False,
    view=late(f"{__name__}.views:make_view"),
    scorer=late(f"{__name__}.scorer:RateScorer"),
    metrics=late(f"{__name__}.metrics:metrics"),
    picture=late(f"{__name__}.picture:RatePicture"),
)
