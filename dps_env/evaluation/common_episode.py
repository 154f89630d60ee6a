"""The check that a policy plays the same episodes as all the others."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from dps_env.envs.views import FULL_VIEW
from dps_env.scenario import Scenario
from dps_env.settings.world import BUILT_IN_MODELS
from dps_env.utils.errors import InputError
from dps_env.utils.plugins import anchor_plugin


class CommonEpisode:
    """Holds `env`, an unwrapped single or vector environment, to every frame of `seeds` in turn."""

    def __init__(self, scenario: Scenario, seeds: Sequence[int], env: Any) -> None:
        self._asked, self._seeds, self._env = scenario, tuple(seeds), env
        self._checked: Scenario | None = None
        self._is_batch, self._frame = hasattr(env, "num_envs"), 0

    def require_next_frame(self) -> None:
        """Call it before each step."""
        env = self._env
        self._require_settings()
        seeds = env.episode_seeds if self._is_batch else (env.episode_seed,)
        frames = env.frame_index if self._is_batch else (env.frame_index,)
        for seed, frame, asked in zip(seeds, frames, self._seeds, strict=True):
            if seed != asked:
                raise _not_comparable(f"reset the environment to seed {seed} in place of {asked}")
            if frame != self._frame:
                raise _not_comparable(f"moved the episode to frame {frame} in place of {self._frame}")
        self._frame += 1

    def require_end(self, frames_scored: int) -> None:
        self._require_settings()
        if frames_scored != (count := self._asked.num_frames):
            raise _not_comparable(f"ended the episode after {frames_scored} of its {count} frames")

    def _require_settings(self) -> None:
        if (scenario := self._env.scenario) is self._checked:
            return
        for key, value in scenario:
            pair = [value, getattr(self._asked, key)]
            if key in BUILT_IN_MODELS:  # one file may have a relative and an absolute path
                pair = [anchor_plugin(str(name), Path.cwd()) for name in pair]
            if pair[0] != pair[1] and key not in (*FULL_VIEW, "num_choices"):
                raise _not_comparable(f"changed the setting {key}")
        self._checked = scenario


def _not_comparable(fault: str) -> InputError:
    return InputError(
        f"The policy or one of its wrappers {fault}, so its scores would not be comparable. "
        "Only the evaluation may reset and step the environment."
    )
