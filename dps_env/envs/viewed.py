"""A view as a Gymnasium wrapper, so that policies with different views can share one environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from dps_env.envs.views import Seen, make_view
from dps_env.scenario import Scenario


class Viewed(gym.Wrapper[Any, Any, Any, Any]):
    """Shows an environment that has the full dictionary observation as `scenario` would show it."""

    def __init__(self, env: gym.Env, scenario: Scenario) -> None:
        super().__init__(env)
        self.view = make_view(env.get_wrapper_attr("world"), scenario)
        self.observation_space, self.action_space = self.view.observation_space, self.view.actions.space
        self.seen: Seen = {}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        seen, info = self.env.reset(seed=seed, options=options)
        return self.show(seen), info

    def show(self, seen: Seen) -> Any:
        """The observation in this form, after the environment below has given `seen`."""
        self.seen = seen
        return self.view.observation(seen)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        view, before = self.view, self.seen
        if view.translates:
            view.actions.require_range(action := view.actions.checked(action, ()))
            action = view.to_native(action, before)
        seen, reward, terminated, truncated, info = self.env.step(action)
        return self.show(seen), reward, terminated, truncated, view.translated_info(info, before)

    def oracle_action(self) -> NDArray[np.int64]:
        return self.view.from_native(self.env.get_wrapper_attr("oracle_action")(), self.seen)

    def action_masks(self) -> NDArray[np.bool_]:
        masks = self.env.get_wrapper_attr("action_masks")().reshape(*self.env.action_space.shape or (), -1)
        return self.view.masks(masks, self.seen).ravel()
