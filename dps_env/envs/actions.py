"""The actions that a view takes, and the agents among which they can be shared out."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from dps_env.utils.errors import InputError

_INT64 = np.dtype(np.int64)


class Agent(NamedTuple):
    """One kind of agent, of which each takes an equal part of the action."""

    name: str
    axis: str  # its letter in the axes of an `Entry`
    count: int  # type: ignore[assignment]
    info_keys: tuple[str, ...] = ()  # those of `info` that have an entry for each agent
    reward_key: str | None = None  # the one of them that holds its own reward, if it has one


class _Numbers(spaces.MultiDiscrete):
    """Also samples under a mask that is one array, for each number or for all, as PettingZoo passes it."""

    def sample(self, mask: Any = None, probability: Any = None) -> NDArray[Any]:
        if isinstance(mask, np.ndarray):
            mask = tuple(np.resize(mask, (len(self.nvec), self.nvec[0])))
        return super().sample(mask, probability)


class Actions:
    """Whole numbers below `num_options`. `agent` is None if they cannot be shared out."""

    def __init__(self, space: spaces.Space[Any], num_options: int, meaning: str, agent: Agent | None) -> None:
        self.space, self.num_options, self.meaning, self.agent = space, num_options, meaning, agent
        self._shape = space.shape or ()
        self._per_agent = math.prod(self._shape) // agent.count if agent else 0

    def agent_space(self) -> spaces.Space[Any]:
        """A new instance of the space of one agent's action."""
        options, count = self.num_options, self._per_agent
        return spaces.Discrete(options) if count == 1 else _Numbers([options] * count)

    def checked(self, action: ArrayLike, leading: tuple[int, ...]) -> NDArray[Any]:
        """`action` as a fresh int64 array. Its range is not checked yet."""
        array = self._shaped(action, leading)
        if array.dtype is _INT64:
            return array
        kinds = "biuf" if isinstance(self.space, spaces.MultiBinary) else "iuf"
        if array.dtype.kind in kinds[:-1] and array.itemsize < 8:
            return array.astype(np.int64)
        if array.dtype.kind not in kinds or (array != np.floor(array.astype(np.float64))).any():
            raise InputError(f"action must hold whole numbers: {self.meaning}. Got {array}.")
        if (np.abs(array.astype(np.float64)) > 2**31).any():
            self.require_range(array)
        return array.astype(np.int64)

    def require_range(self, actions: NDArray[Any]) -> None:
        for wrong in actions[(actions < 0) | (actions >= self.num_options)][:1]:
            raise InputError(
                f"action holds {wrong}, but takes {self.meaning}, from 0 to {self.num_options - 1}."
            )

    def _shaped(self, action: ArrayLike, leading: tuple[int, ...]) -> NDArray[Any]:
        """In the shape of the space. If an agent gives several numbers, they may come as its row."""
        shape = leading + self._shape
        try:
            array = np.array(action, order="C")
        except (ValueError, TypeError):
            raise InputError(f"action must be an array of shape {shape}: {self.meaning}.") from None
        if array.shape == shape:
            return array
        if self._per_agent > 1 and array.shape == (*leading, shape[-1] // self._per_agent, self._per_agent):
            return array.reshape(shape)
        raise InputError(f"action must have shape {shape}: {self.meaning}. Got {array.shape}.")


def as_action(association: NDArray[Any], serving_bs: int) -> NDArray[Any]:
    """The action that gives an association (..., K c). A set that is not full repeats its first BS."""
    if serving_bs == 1:  # the same, and sooner
        return np.maximum(association, 0)
    sets = association.reshape(-1, serving_bs)
    return np.where(sets < 0, np.maximum(sets[:, :1], 0), sets).reshape(association.shape)


class ContinuousActions(Actions):
    """`size` numbers from -1 to 1. They have no options to mask, and are clipped to their range."""

    def __init__(self, size: int, meaning: str, agent: Agent | None) -> None:
        super().__init__(spaces.Box(-1, 1, (size,), np.float32), 0, meaning, agent)

    def agent_space(self) -> spaces.Space[Any]:
        return spaces.Box(-1, 1, (self._per_agent,), np.float32)

    def checked(self, action: ArrayLike, leading: tuple[int, ...]) -> NDArray[Any]:
        array = self._shaped(action, leading)
        if array.dtype.kind not in "iuf" or np.isnan(array).any():
            raise InputError(f"action must hold real numbers, and no NaN: {self.meaning}. Got {array}.")
        return array.astype(np.float64).clip(-1, 1)

    def require_range(self, actions: NDArray[Any]) -> None:
        pass
