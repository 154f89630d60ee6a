"""Scenario files in TOML."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from dps_env.readers.text import read_text
from dps_env.scenario.record import Scenario
from dps_env.settings.sources import MAPPINGS, SOURCES
from dps_env.settings.world import BUILT_IN_MODELS
from dps_env.utils.errors import InputError
from dps_env.utils.plugins import anchor_plugin

FORMAT_VERSION = 1
MAX_FILE_BYTES = 2**21


class ScenarioFile:
    """The `settings` in a TOML file, and the line on which each stands."""

    def __init__(self, path: Path) -> None:
        self.path = path
        text = read_text(path, max_bytes=MAX_FILE_BYTES)
        if not text.strip():
            raise InputError(f"{path} is empty. A scenario file has one `key = value` a line.")
        # Text pasted from a web page has no-break spaces. Within quotes they may belong to a path.
        text = re.sub(r"""("[^"\n]*"|'[^'\n]*')|\xa0""", lambda found: found[1] or " ", text)
        self._lines = text.rstrip().split("\n")
        self.settings = self._parse()
        self._check_version(self.settings.pop("version", FORMAT_VERSION))
        for name, value in self.settings.items():
            if isinstance(value, dict) and name not in MAPPINGS:
                raise self.error(
                    name, f"{name!r} is a table, but a scenario is flat: one `key = value` a line."
                )
            if name in BUILT_IN_MODELS and isinstance(value, str):
                self.settings[name] = anchor_plugin(value, path.absolute().parent)
            if (
                value is False
                and name in Scenario.model_fields
                and Scenario.model_fields[name].default is None
            ):
                self.settings[name] = None  # TOML has no word for it
            elif name in SOURCES:
                self.settings[name] = self._anchored(value)

    def _anchored(self, value: Any) -> Any:
        """A path or a pattern, or each in a list, taken from the folder of this file."""
        if isinstance(value, list):
            return [self._anchored(entry) if isinstance(entry, str) else entry for entry in value]
        is_path = isinstance(value, str) and value
        return str(self.path.absolute().parent / os.path.expanduser(value)) if is_path else value

    def error(self, name: str, message: object) -> InputError:
        """An error that points at the line which sets `name`."""
        assignment = re.compile(rf"""[\s\[]*["']?{re.escape(name)}["']?\s*[=.\]]""")
        number = next((n for n, line in enumerate(self._lines, 1) if assignment.match(line)), None)
        return InputError(f"{self.path}, line {number}: {message}" if number else f"{self.path}: {message}")

    def _parse(self) -> dict[str, Any]:
        try:
            return tomllib.loads("\n".join(self._lines))
        except (ValueError, RecursionError) as error:
            cause, _, place = str(error).partition(" (at ")
            found = re.match(r"line (\d+)", place)
            number = int(found[1]) if found else len(self._lines)
            raise InputError(
                f"{self.path}, line {number}: not valid TOML ({cause}): {self._lines[number - 1][:80]!r}. "
                'Write each key once, as in frame_s = 0.1, fading = "jakes" or speed_mps = [1, 3].'
            ) from None

    def _check_version(self, version: object) -> None:
        if type(version) is not int or version < 1:
            raise self.error("version", f"version must be a whole number from 1; got {version!r}.")
        if version > FORMAT_VERSION:
            newer = f"version {version} is newer than this dps-env reads ({FORMAT_VERSION}). Upgrade dps-env."
            raise self.error("version", newer)
