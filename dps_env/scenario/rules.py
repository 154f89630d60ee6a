"""The rules that hold between the fields of a scenario."""

from dps_env.settings import Settings
from dps_env.settings.agent import idle_agent_settings
from dps_env.settings.record import require
from dps_env.settings.sources import idle_source_settings
from dps_env.settings.values import unknown_value
from dps_env.settings.world import check_world, idle_world_settings
from dps_env.tasks import TASKS


def check_together(settings: Settings) -> None:
    """Raise a `SettingError` if fields that are each valid do not fit one another."""
    check_world(settings)
    require(settings.traffic_profile != (), "traffic_profile must list one load or more.", "traffic_profile")
    known = {
        "task": [*TASKS],
        "observation": [
            form for task in TASKS.values() for key in task.row_forms for form in task.forms(key)
        ],
    }
    for field, values in known.items():
        if getattr(settings, field) not in values:
            raise unknown_value(field, getattr(settings, field), set(values))
    TASKS[settings.task].check_form(settings)
    TASKS[settings.task].check(settings)


def idle_settings(settings: Settings) -> dict[str, str]:
    """The fields that nothing reads under these settings, each with the reason."""
    own = TASKS[settings.task]
    others = [task for task in TASKS.values() if task is not own]
    idle = {field: f"without task={task.name!r}" for task in others for field in task.own_fields}
    for rule in (idle_world_settings, idle_agent_settings, own.idle, idle_source_settings):
        idle |= rule(settings)
    if settings.gains is not None:
        from dps_env.sources.opening import open_channels  # the readers are slow to import

        if open_channels(settings).has_movement:
            idle["speed_mps"] = "with gains whose positions give the speeds"
    return {field: reason for field, reason in idle.items() if reason}
