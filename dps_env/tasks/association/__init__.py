"""The agent picks one BS or a set of BSs for each user, and the network finds the best beams."""

from dps_env.settings.task import LINK_KEYS, Task, late
from dps_env.tasks.association.presets import PRESETS
from dps_env.tasks.association.settings import AssociationSettings, idle

ASSOCIATION = Task(
    name="association",
    presets=PRESETS,
    settings=AssociationSettings,
    check=late(f"{__name__}.rules:check"),
    idle=idle,
    keys=(*LINK_KEYS, "serving", "action_mask"),
    row_forms={None: "ranked"},
    view=late(f"{__name__}.views:make_view"),
    scorer=late(f"{__name__}.scorer:AssociationScorer"),
    metrics=late(f"{__name__}.metrics:metrics"),
    picture=late(f"{__name__}.picture:AssociationPicture"),
)
