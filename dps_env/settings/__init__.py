"""The settings that all tasks share, and the rules that they obey. Nothing here opens a file."""

from dps_env.settings.agent import Settings

__all__ = ["Settings"]
