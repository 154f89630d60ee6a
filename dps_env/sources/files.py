"""Every file of data that a scenario reads."""

from dps_env.readers.files import find_files, side_files
from dps_env.readers.text import file_size
from dps_env.settings import Settings
from dps_env.settings.sources import SOURCES
from dps_env.settings.values import SettingError
from dps_env.utils.errors import InputError


def data_files(scenario: Settings) -> dict[str, list[str]]:
    """The paths behind each of the `SOURCES` that names files, in a fixed order."""
    return {source: paths for source in SOURCES if (paths := files_of(scenario, source))}


def files_of(scenario: Settings, source: str) -> list[str]:
    value = getattr(scenario, source)
    if value is None or (source == "sites" and isinstance(value, tuple)):
        return []
    try:
        paths = find_files(value) if source == "trace" else [value]
        for path in paths:
            file_size(path)
    except InputError as error:
        raise SettingError(f"{source}: {error}", source) from None
    return [part for path in paths for part in (path, *side_files(path).values())]
