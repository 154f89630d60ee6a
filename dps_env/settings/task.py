"""The record that describes a task to the rest of the package."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from dps_env.settings.agent import Settings
from dps_env.settings.record import require
from dps_env.settings.values import SettingError, unknown_value
from dps_env.utils.plugins import load_plugin

LINK_KEYS = ("gain_db", "mean_gain_db", "distance_m", "channel", "speed_mps")
_HIDDEN_BY_REPORTS = ("distance_m", "channel", "speed_mps")


@dataclass(frozen=True, kw_only=True)
class Task:
    """What the agent decides and how it is scored. Its heavy parts are `late`, so that importing is quick.

    Attributes:
        presets: each of its ids, with the keywords in which it differs from the defaults of `Scenario`.
        settings: the class that adds its own fields.
        check: raises a `SettingError` if the settings do not fit the task.
        idle: gives the fields that nothing reads under these settings, each with the reason. An empty reason
            marks a shared field that this task does read.
        keys: those of its dictionary observation, in the order of the flat form.
        row_forms: for each value of the setting `action`, the form that gives each agent one row.
        has_beams: if not, it needs only the mean gains, and its worlds draw no fast fading.
        view: makes a `View` from a world and a scenario, which may differ from the world's in its form.
        scorer: makes a `Scorer` from a world and a number of sub-environments.
        metrics: makes the `TaskMetrics` of a scenario.
        picture: makes a `Picture` from a world and a render mode.
    """

    name: str
    presets: Mapping[str, dict[str, Any]]
    settings: type[Settings] = Settings
    check: Callable[[Any], None] = lambda scenario: None
    idle: Callable[[Any], dict[str, str]] = lambda scenario: {}
    keys: tuple[str, ...]
    row_forms: Mapping[str | None, str]
    has_beams: bool = True
    view: Callable[..., Any]
    scorer: Callable[..., Any]
    metrics: Callable[..., Any]
    picture: Callable[..., Any]

    @property
    def own_fields(self) -> list[str]:
        return [name for name in self.settings.model_fields if name not in Settings.model_fields]

    def forms(self, action: str | None = None) -> tuple[str, ...]:
        return "dict", "flat", self.row_forms[action]

    def observed_keys(self, scenario: Settings) -> list[str]:
        hidden = _HIDDEN_BY_REPORTS if scenario.sensing == "reports" else ()
        return [key for key in self.keys if key not in hidden and key in (scenario.observe or self.keys)]

    def check_form(self, scenario: Settings) -> None:
        action, form, keys = scenario.action, scenario.observation, scenario.observe
        if action not in self.row_forms:
            message = f"action={action!r} is not a form of task={self.name!r}."
            raise SettingError(f"{message} Use {' or '.join(map(repr, self.row_forms))}.", "action", "task")
        if form not in (forms := self.forms(action)):
            message = f"observation={form!r} is not a form of task={self.name!r}"
            message += f" with action={action!r}" * (len(set(self.row_forms.values())) > 1)
            raise SettingError(f"{message}. Use {forms[2]!r}, 'flat' or 'dict'.", "observation", "task")
        if keys is not None:
            for key in keys:
                if key not in self.keys:
                    raise unknown_value("observe", key, self.keys)
            require(
                0 < len(keys) == len(set(keys)), "observe must list one key or more, each once.", "observe"
            )
            hidden = [key for key in keys if key not in self.observed_keys(scenario)]
            message = f"observe asks for {', '.join(hidden)}, which sensing={scenario.sensing!r} hides."
            require(not hidden, message, "observe", "sensing")


def late(name: str) -> Callable[..., Any]:
    """The callable "module:attr", which is imported when it is called."""
    return lambda *arguments: load_plugin(name)(*arguments)
