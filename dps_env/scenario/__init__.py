"""What an environment simulates: the record, its presets and its files."""

from dps_env.scenario.loading import load_scenario
from dps_env.scenario.record import Scenario
from dps_env.settings.agent import DEFAULT_TASK
from dps_env.tasks import PRESETS, TASKS

OBSERVATION_KEYS = TASKS[DEFAULT_TASK].keys

__all__ = ["OBSERVATION_KEYS", "PRESETS", "Scenario", "load_scenario"]
