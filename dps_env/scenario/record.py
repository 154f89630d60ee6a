"""Settings that are complete: joined with what their files decide, and checked against one another."""

from collections.abc import Collection
from functools import partial
from typing import Any, cast

from pydantic import ConfigDict, PrivateAttr

from dps_env.scenario.rules import check_together
from dps_env.settings.sources import SOURCES, check_sources
from dps_env.settings.values import SettingError
from dps_env.settings.world import placed_users
from dps_env.tasks import PRESETS, AllSettings


class Scenario(AllSettings):
    """Everything that defines an environment. The fields are the keywords of `gym.make`.

    The defaults are `DPS-v0`, and docs/scenarios.md explains each field. Lists are kept as tuples.
    Files of sites, a trace, channels or gains are read at once, and set the fields that follow from them.
    Any mistake raises an `InputError` that names the field.
    """

    # The preset and the fields that were given, so that `replace` lets the others follow the files again.
    _made_from: tuple[str, tuple[str, ...]] = PrivateAttr()

    model_config = ConfigDict(defer_build=False)  # only its bases, which never validate alone, skip that work

    def __init__(self, _preset: str = "DPS-v0", /, **settings: Any) -> None:
        super().__init__(**PRESETS[_preset] | settings)
        check_sources(self)
        for decide in (partial(_decided_by_files, _preset), placed_users):
            if decided := decide(self, settings.keys()):
                super().__init__(**dict(self) | decided)
        check_together(self)
        cast(dict[str, Any], self.__pydantic_private__)["_made_from"] = _preset, tuple(settings)

    def __setattr__(self, name: str, value: Any) -> None:
        raise SettingError(
            f"A Scenario is frozen: use scenario.replace({name}=...) for a changed copy.", name
        )

    def replace(self, /, **changes: Any) -> "Scenario":
        """A validated copy with some fields changed."""
        preset, given = self._made_from
        return Scenario(preset, **{name: getattr(self, name) for name in given} | changes)


def was_given(scenario: Scenario, field: str) -> bool:
    """Whether the user set this field, and not a default, a preset or a file of data."""
    return field in scenario._made_from[1]


def _decided_by_files(preset: str, draft: AllSettings, given: Collection[str]) -> dict[str, Any]:
    if all(getattr(draft, source) is None for source in SOURCES):
        return {}
    from dps_env.sources.settings import settings_from_files  # the readers are slow to import

    return settings_from_files(draft, preset, given)
