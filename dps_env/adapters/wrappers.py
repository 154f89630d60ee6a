"""Wrappers for libraries that ask more than Gymnasium does."""

from typing import Any

import gymnasium as gym
import numpy as np

from dps_env.envs.scorer import make_scorer

__all__ = ["PadResetInfo"]

# By the kind of the dtype.
_PLACEHOLDERS = {"f": np.nan, "i": -1, "b": False}


class PadResetInfo(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Gives `reset` the info keys of `step`, as Minari's `DataCollector(record_infos=True)` needs.

    No frame has been scored at a reset, so the values are placeholders of the right shape and type: NaN,
    -1 for whole numbers, and False. Leave them out of any average.

    >>> PadResetInfo(gym.make("dps_env:DPS-v0")).reset(seed=0)[1]["regret_db"]
    nan
    """

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._world: Any = None
        self._unscored: dict[str, Any] = {}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        # Reset options may have changed the settings, and with them the keys.
        if (world := self.get_wrapper_attr("world")) is not self._world:
            self._world, self._unscored = world, make_scorer(world, 1).info(0)
        return observation, {key: _placeholder(value) for key, value in self._unscored.items()} | info


def _placeholder(like: Any) -> Any:
    value = _PLACEHOLDERS[np.asarray(like).dtype.kind]
    return np.full_like(like, value) if isinstance(like, np.ndarray) else value
