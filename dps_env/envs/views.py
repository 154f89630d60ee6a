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
from numpy.typing import NDArray

from dps_env.envs.actions import Actions, Agent
from dps_env.scenario import Scenario
from dps_env.tasks import TASKS
from dps_env.world import World

FLAT_LIMIT = 10.0
# The settings under which an environment shows the whole dictionary, and takes the scorer's own actions.
FULL_VIEW: dict[str, Any] = {"observation": "dict", "observe": None, "action": None}
# An action space holds the settings of its form under this name. A saved model keeps its spaces, and
# observation wrappers leave the action space alone, so the model then tells in which form it was trained.
FORM_ATTRIBUTE = "dps_form"

Seen = Mapping[str, NDArray[Any]]
Integers = NDArray[np.int64]


class Entry(NamedTuple):
    """One key of the dictionary."""

    axes: str  # a letter for each axis: K for users, Q for BSs, and any other that the task gives a size
    low: float
    high: float
    scale: Callable[[Any], Any] | None = None  # brings usual values near [-1, 1], the same in every scenario
    dtype: type = np.float32


class View(ABC):
    """Attributes:
    keys: those of the dictionary that it reads.
    translates: whether its actions differ from the scorer's.
    inverts: whether `from_native` works.
    """

    keys: tuple[str, ...]
    observation_space: spaces.Space[Any]
    actions: Actions
    translates = False
    inverts = True

    @abstractmethod
    def observation(self, seen: Seen) -> Any:
        """The observation in this form."""

    def annotated(self, seen: Seen) -> Seen | None:
        """`seen` with what the other methods would each work out anew, if it is worth keeping for a frame.

        The observation must then share no array with it.
        """
        return None

    def agent_space(self, agent: Agent) -> spaces.Space[Any]:
        """A new instance of the space of one agent's observation. By default that is its row."""
        whole: Any = self.observation_space
        return vector_space(whole.shape[0] // agent.count, whole.high[0])

    def by_agent(self, observation: Any, agent: Agent) -> Any:
        """An observation of this form, with an axis of agents after its leading axes."""
        return observation.reshape(*observation.shape[:-1], agent.count, -1)

    def to_native(self, action: Integers, seen: Seen) -> Integers:
        """The scorer's action for one of this view's that is in range."""
        return action

    def from_native(self, native: Integers, seen: Seen) -> Integers:
        """This view's action that is closest to one of the scorer's."""
        return native

    def translated_info(self, info: dict[str, Any], seen: Seen) -> dict[str, Any]:
        """`info` with the oracle's action in this view's terms, or without it if it has none."""
        if self.translates and "oracle_action" in info:
            if not self.inverts:
                return {key: value for key, value in info.items() if key != "oracle_action"}
            return info | {"oracle_action": self.from_native(info["oracle_action"], seen)}
        return info

    def masks(self, native: NDArray[np.bool_], seen: Seen) -> NDArray[np.bool_]:
        """(..., agents, options), the options that are open, given those that the scorer leaves open."""
        return native


class DictView(View):
    """Some keys of the dictionary. An agent has its own part of each key that has the agents' axis."""

    def __init__(self, entries: Mapping[str, Entry], sizes: Mapping[str, int], actions: Actions) -> None:
        self._entries, self._sizes = dict(entries), dict(sizes)
        self.keys, self.actions = tuple(entries), actions
        self.observation_space = self._space(without="")

    def observation(self, seen: Seen) -> Any:
        return {key: seen[key] for key in self.keys}

    def agent_space(self, agent: Agent) -> spaces.Space[Any]:
        return self._space(without=agent.axis)

    def by_agent(self, observation: Any, agent: Agent) -> Any:
        parts = {}
        for key, (axes, *_) in self._entries.items():
            array, first = observation[key], -len(axes)
            if agent.axis not in axes:
                parts[key] = np.expand_dims(array, first - 1).repeat(agent.count, first - 1)
            else:
                array = np.moveaxis(array, first + axes.index(agent.axis), first)
                parts[key] = array[..., None] if len(axes) == 1 else array
        return parts

    def _shapes(self, without: str = "") -> dict[str, tuple[int, ...]]:
        return {
            key: tuple(self._sizes[axis] for axis in entry.axes if axis != without) or (1,)
            for key, entry in self._entries.items()
        }

    def _space(self, without: str) -> spaces.Space[Any]:
        boxes = zip(self._entries.items(), self._shapes(without).values(), strict=True)
        return spaces.Dict({key: spaces.Box(e.low, e.high, shape, e.dtype) for (key, e), shape in boxes})


class FlatView(DictView):
    """The same keys, scaled and joined into one vector."""

    def observation(self, seen: Seen) -> NDArray[np.float32]:
        first, pieces = self.keys[0], []
        leading = np.shape(seen[first])[: -len(self._entries[first].axes)]
        for key, entry in self._entries.items():
            value = np.asarray(seen[key], dtype=np.float32)
            pieces.append((value if entry.scale is None else entry.scale(value)).reshape(*leading, -1))
        flat = np.concatenate(pieces, axis=-1)
        return flat.clip(-FLAT_LIMIT, FLAT_LIMIT, out=flat)

    def by_agent(self, observation: Any, agent: Agent) -> Any:
        leading, shapes = observation.shape[:-1], self._shapes().items()
        keyed = {key: observation[..., self.slots(key)].reshape(*leading, *shape) for key, shape in shapes}
        parts = super().by_agent(keyed, agent).values()
        return np.concatenate([part.reshape(*leading, agent.count, -1) for part in parts], axis=-1)

    def slots(self, key: str) -> slice:
        """Where a key lies in the vector."""
        lengths = [math.prod(shape) for shape in self._shapes().values()]
        index = self.keys.index(key)
        return slice(sum(lengths[:index]), sum(lengths[: index + 1]))

    def _space(self, without: str) -> spaces.Space[Any]:
        return vector_space(sum(map(math.prod, self._shapes(without).values())), FLAT_LIMIT)


class OtherActions(View):
    """Another view's observation, with actions that a subclass translates."""

    translates = True

    def __init__(self, view: View, actions: Actions) -> None:
        self._view, self.actions = view, actions
        self.keys, self.observation_space = view.keys, view.observation_space

    def observation(self, seen: Seen) -> Any:
        return self._view.observation(seen)

    def agent_space(self, agent: Agent) -> spaces.Space[Any]:
        return self._view.agent_space(agent)

    def by_agent(self, observation: Any, agent: Agent) -> Any:
        return self._view.by_agent(observation, agent)


def make_view(world: World, scenario: Scenario) -> View:
    """The view that `scenario` asks for, which may differ from the world's own."""
    return TASKS[scenario.task].view(world, scenario)


def keyed_view(entries: Mapping[str, Entry], scenario: Scenario, actions: Actions) -> View:
    """The dictionary or its flat form, with the keys that the scenario observes."""
    observed = {key: entries[key] for key in TASKS[scenario.task].observed_keys(scenario)}
    return (FlatView if scenario.observation == "flat" else DictView)(observed, axis_sizes(scenario), actions)


def axis_sizes(scenario: Scenario) -> dict[str, int]:
    """P counts the real and the imaginary parts of a channel."""
    return {"K": scenario.num_users, "Q": scenario.num_bs, "P": 2 * scenario.num_antennas, "2": 2}


def marked(space: spaces.Space[Any], scenario: Scenario) -> spaces.Space[Any]:
    """`space`, with the settings of the scenario's form on it as plain values."""
    setattr(space, FORM_ATTRIBUTE, {key: getattr(scenario, key) for key in (*FULL_VIEW, "num_choices")})
    return space


def vector_space(size: int, limit: float) -> spaces.Box:
    """Each form has a limit of its own, because a saved model tells its form only by its spaces."""
    return spaces.Box(-limit, limit, (size,), np.float32)
