"""How an agent sees a task and speaks to it.

A scorer knows one observation, a dictionary of arrays, and one kind of action. A view turns them into the
form that the setting `observation` names. It has no state, and reads only that dictionary and the world's
constants, so it can reveal nothing more. Arrays may have leading axes.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from dps_env.utils.errors import InputError

FLAT_LIMIT = 10.0
# The settings under which an environment shows the whole dictionary, and takes the scorer's own actions.
FULL_VIEW: dict[str, Any] = {"observation": "dict", "observe": None, "action": None}
# An action space holds the settings of its form under this name. A saved model keeps its spaces, and
# observation wrappers leave the action space alone, so the model then tells in which form it was trained.
FORM_ATTRIBUTE = "dps_form"

Seen = Mapping[str, NDArray[Any]]
Integers = NDArray[np.int64]

_INT64 = np.dtype(np.int64)


class Entry(NamedTuple):
    """One key of the dictionary."""

    axes: str  # a letter for each axis: K for users, Q for BSs, and any other that the task gives a size
    low: float
    high: float
    scale: Callable[[Any], Any] | None = None  # brings usual values near [-1, 1], the same in every scenario
    dtype: type = np.float32


class Actions:
    """An action is an array of whole numbers below `num_options`, usually one for each agent."""

    def __init__(self, space: spaces.Space[Any], num_options: int, meaning: str) -> None:
        self.space, self.num_options, self.meaning = space, num_options, meaning
        self._shape = space.shape or ()

    def checked(self, action: ArrayLike, leading: tuple[int, ...]) -> Integers:
        """`action` as a fresh int64 array. Its range is not checked yet."""
        shape = leading + self._shape
        try:
            array = np.array(action, order="C")
        except (ValueError, TypeError):
            raise InputError(f"action must be an array of shape {shape}: {self.meaning}.") from None
        if array.shape != shape:
            raise InputError(f"action must have shape {shape}: {self.meaning}. Got {array.shape}.")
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


class View(ABC):
    """Attributes:
    keys: those of the dictionary that it reads.
    translates: whether its actions differ from the scorer's.
    """

    keys: tuple[str, ...]
    observation_space: spaces.Space[Any]
    actions: Actions
    translates = False

    @abstractmethod
    def observation(self, seen: Seen) -> Any:
        """The observation in this form."""

    @abstractmethod
    def agent_space(self) -> spaces.Space[Any]:
        """A new instance of the space of one agent's observation."""

    @abstractmethod
    def agent_observations(self, seen: Seen) -> list[Any]:
        """Each agent's observation of one frame, in fresh arrays."""

    def to_native(self, action: Integers, seen: Seen) -> Integers:
        """The scorer's action for one of this view's that is in range."""
        return action

    def from_native(self, native: Integers, seen: Seen) -> Integers:
        """This view's action that is closest to one of the scorer's."""
        return native

    def masks(self, native: NDArray[np.bool_], seen: Seen) -> NDArray[np.bool_]:
        """(..., agents, options), the options that are open, given those that the scorer leaves open."""
        return native


class DictView(View):
    """Some keys of the dictionary. An agent has its own part of each key that has the `agent_axis`."""

    def __init__(
        self, entries: Mapping[str, Entry], sizes: Mapping[str, int], agent_axis: str, actions: Actions
    ) -> None:
        self._entries, self._sizes, self._agent_axis = dict(entries), dict(sizes), agent_axis
        self.keys, self.actions = tuple(entries), actions
        self.observation_space = self._space(without="")

    def observation(self, seen: Seen) -> Any:
        return {key: seen[key] for key in self.keys}

    def agent_space(self) -> spaces.Space[Any]:
        return self._space(without=self._agent_axis)

    def agent_observations(self, seen: Seen) -> list[Any]:
        parts = self._by_agent(seen)
        agents = range(self._sizes[self._agent_axis])
        return [{key: np.array(part[agent], ndmin=1) for key, part in parts.items()} for agent in agents]

    def _shapes(self, without: str = "") -> dict[str, tuple[int, ...]]:
        return {
            key: tuple(self._sizes[axis] for axis in entry.axes if axis != without) or (1,)
            for key, entry in self._entries.items()
        }

    def _space(self, without: str) -> spaces.Space[Any]:
        boxes = zip(self._entries.items(), self._shapes(without).values(), strict=True)
        return spaces.Dict({key: spaces.Box(e.low, e.high, shape, e.dtype) for (key, e), shape in boxes})

    def _by_agent(self, seen: Seen) -> dict[str, NDArray[Any]]:
        axis, count = self._agent_axis, self._sizes[self._agent_axis]
        return {
            key: np.moveaxis(seen[key], entry.axes.index(axis), 0)
            if axis in entry.axes
            else np.broadcast_to(seen[key], (count, *seen[key].shape))
            for key, entry in self._entries.items()
        }


class FlatView(DictView):
    """The same keys, scaled and joined into one vector."""

    def observation(self, seen: Seen) -> NDArray[np.float32]:
        first = self.keys[0]
        return self._joined(seen, np.shape(seen[first])[: -len(self._entries[first].axes)])

    def agent_observations(self, seen: Seen) -> list[Any]:
        return list(self._joined(self._by_agent(seen), (self._sizes[self._agent_axis],)))

    def slots(self, key: str) -> slice:
        """Where a key lies in the vector."""
        lengths = [math.prod(shape) for shape in self._shapes().values()]
        index = self.keys.index(key)
        return slice(sum(lengths[:index]), sum(lengths[: index + 1]))

    def _space(self, without: str) -> spaces.Space[Any]:
        return vector_space(sum(map(math.prod, self._shapes(without).values())), FLAT_LIMIT)

    def _joined(self, seen: Seen, leading: tuple[int, ...]) -> NDArray[np.float32]:
        pieces = []
        for key, entry in self._entries.items():
            value = np.asarray(seen[key], dtype=np.float32)
            pieces.append((value if entry.scale is None else entry.scale(value)).reshape(*leading, -1))
        flat = np.concatenate(pieces, axis=-1)
        return flat.clip(-FLAT_LIMIT, FLAT_LIMIT, out=flat)


def marked(space: spaces.Space[Any], scenario: Any) -> spaces.Space[Any]:
    """`space`, with the settings of the scenario's form on it as plain values."""
    setattr(space, FORM_ATTRIBUTE, {key: getattr(scenario, key) for key in (*FULL_VIEW, "num_choices")})
    return space


def vector_space(size: int, limit: float) -> spaces.Box:
    """Each form has a limit of its own, because a saved model tells its form only by its spaces."""
    return spaces.Box(-limit, limit, (size,), np.float32)
