"""The list of tasks. The rest of the package knows a task only by its record."""

from typing import TYPE_CHECKING, Any

from dps_env.settings import Settings
from dps_env.tasks.association import ASSOCIATION
from dps_env.tasks.rate import RATE
from dps_env.tasks.sleep import SLEEP

TASKS = {task.name: task for task in (ASSOCIATION, SLEEP, RATE)}

PRESETS = {name: preset for task in TASKS.values() for name, preset in task.presets.items()}

if TYPE_CHECKING:

    class AllSettings(Settings):
        def __getattr__(self, field_of_a_task: str) -> Any: ...

else:

    class AllSettings(*(task.settings for task in reversed(TASKS.values()))):
        """The shared fields, and those of every task."""
