"""A trained Stable-Baselines3 model as a policy."""

import copy
import inspect
import itertools
import pickle
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import lru_cache
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from dps_env.envs.agents import Agents
from dps_env.envs.views import FORM_ATTRIBUTE, make_view
from dps_env.policies.normalisation import lacks_statistics
from dps_env.scenario import Scenario
from dps_env.tasks import TASKS
from dps_env.utils.errors import InputError, import_extra, is_whole

MAX_STACKED_FRAMES = 1000
# Keeps a model's draws apart from those that the world makes from the same seed.
_STREAM = int.from_bytes(b"model")
_MISSING = (
    "It was trained under VecNormalize, whose statistics it does not hold. If that scaled the observations, "
    "these scores are wrong: write model.zip(vec_normalize='FILE')."
)
_UNKNOWN = (
    "Whether VecNormalize scaled its observations in training cannot be known. If so, these scores are "
    "wrong. Write model.zip(vec_normalize='FILE') or, if there was none, model.zip(vec_normalize=False)."
)


class Sb3Policy:
    """The action of an SB3 network (`model.policy`), under the action mask if it takes one.

    The network may have been trained on the environment's observation, on Gymnasium's `FlattenObservation`
    of it, or on one agent's part, as in `DPSAgentVecEnv`. Its spaces tell which.

    Args:
        stages: the wrappers of the training's `VecEnv`, from the innermost on. A number of frames stands for
            `VecFrameStack`, and anything else is a `VecNormalize`.
        lacks_statistics: whether it needs a `VecNormalize` that is not among them. None stands for unknown.
        deterministic: whether it takes its most likely action, or draws one.
    """

    # Revision 1 gave a model any observation of the right shape.
    revision = 2

    def __init__(
        self,
        network: Any,
        stages: Sequence[Any] = (),
        lacks_statistics: bool | None = None,
        deterministic: bool = True,
    ) -> None:
        self._network, self._stages, self._deterministic = network, tuple(stages), deterministic
        self._rng = np.random.default_rng(_STREAM)
        self._takes_masks = "action_masks" in inspect.signature(network.predict).parameters
        self._env: Any = None
        self._state: Any = None
        self._stacks: dict[int, Any] = {}
        self._flattens = False
        self._agents: Agents | None = None
        self.variant = "VecNormalize missing" if lacks_statistics else ""
        self.note = {True: _MISSING, None: _UNKNOWN, False: ""}[lacks_statistics]
        is_dict = isinstance(network.observation_space, spaces.Dict)
        self.observation = "dict" if is_dict else "flat"
        self.observe = tuple(network.observation_space.keys()) if is_dict else None

    @classmethod
    def of_model(cls, model: Any) -> "Sb3Policy":
        """With the frame stacks and the statistics of the environment that the model holds, if any."""
        if not hasattr(model, "get_env"):
            return cls(model)
        kinds, layer = import_extra("stable_baselines3.common.vec_env", "sb3"), model.get_env()
        stages: list[Any] = []
        while isinstance(layer, kinds.VecEnvWrapper):
            if isinstance(layer, kinds.VecFrameStack):
                stages.insert(0, layer.stacked_obs.n_stack)
            elif isinstance(layer, kinds.VecNormalize):
                stages.insert(0, _Statistics(layer))
            layer = layer.venv
        # A model forgets its last observations when it is given another environment than it was trained in.
        is_known = model.get_vec_normalize_env() is not None or (layer and model._last_obs is not None)
        return cls(model.policy, stages, False if is_known else lacks_statistics(vars(model)))

    def possible_views(self, scenario: Scenario) -> Iterator[dict[str, Any]]:
        """Settings under which the model may have been trained. The scenario's own come first."""
        actions = self._network.action_space
        if form := getattr(actions, FORM_ATTRIBUTE, None):
            yield form
            return
        yield {}
        task, count = TASKS[scenario.task], np.max(getattr(actions, "nvec", getattr(actions, "n", 0)))
        views: list[dict[str, Any]] = [{"observation": "dict", "observe": self.observe}] * bool(self.observe)
        for form, keys in itertools.product(("flat", "dict"), dict.fromkeys([scenario.observe, None])):
            views.append({"observation": form, "observe": keys})
        for action, rows in task.row_forms.items():
            in_rows = {"observation": rows} | ({"num_choices": int(count)} if rows == "ranked" else {})
            yield from (view | {"action": action} for view in [*views, in_rows])

    def require_fit(self, env: gym.Env) -> None:
        """Find how the model reads this environment. Whole spaces are compared, with their bounds."""
        trained, given = self._network, env.observation_space
        ways: list[Any] = [(given, env.action_space, False, None)]
        if given.is_np_flattenable:
            ways.append((spaces.flatten_space(given), env.action_space, True, None))
        if agents := _agents_of(env):
            ways.append((agents.observation_space(), agents.action_space(), False, agents))
        for observations, actions, self._flattens, self._agents in ways:
            if actions == trained.action_space and self._stage(observations) == trained.observation_space:
                return
        raise InputError(
            f"The model was trained on observations {_describe(trained.observation_space)} and actions "
            f"{trained.action_space}, which match no form of this scenario (it has {_describe(given)} and "
            f"{env.action_space}). Give the settings of its training, `observe` included, and its wrappers."
        )

    def reset(self, env: gym.Env) -> None:
        self.require_fit(env)
        self._env, self._state = env, None
        if not self._deterministic:
            self._rng = np.random.default_rng([_STREAM, env.get_wrapper_attr("episode_seed")])
        if self.variant:
            warnings.warn(f"A model lacks its statistics. {_MISSING}", stacklevel=1)

    def __call__(self, observation: Any) -> Any:
        if self._env is None:
            return self._without_env(observation)
        if self._flattens:
            observation = spaces.flatten(self._env.observation_space, observation)
        agents, slots = self._agents, self._num_slots
        if agents:
            batch: Any = agents.slots(observation)
        elif isinstance(observation, dict):
            batch = {key: np.asarray(part)[None] for key, part in observation.items()}
        else:
            batch = np.asarray(observation)[None]
        for index, stage in enumerate(self._stages):
            if index not in self._stacks:
                batch = stage(batch)
            else:
                batch = self._stacks[index].update(batch, np.zeros(slots, dtype=bool), [{}] * slots)[0]
        options = {}
        if self._takes_masks:
            options["action_masks"] = np.reshape(self._env.get_wrapper_attr("action_masks")(), (slots, -1))
        action = self._predict(batch, slots, **options)
        return agents.joint_action(action) if agents else action[0]

    def __deepcopy__(self, memo: dict[int, Any]) -> "Sb3Policy":
        return copy.copy(self)  # Playing never changes the network, and its copy is slow.

    @property
    def _num_slots(self) -> int:
        return self._agents.count if self._agents else 1

    def _without_env(self, observation: Any) -> Any:
        if self._takes_masks or self._stages:
            raise InputError("Call reset(env) first: this model needs to know the environment.")
        return self._predict(observation, 1)

    def _predict(self, observation: Any, slots: int, **options: Any) -> Any:
        starts = np.full(slots, self._state is None)
        with nullcontext() if self._deterministic else _drawing_from(self._rng):
            action, self._state = self._network.predict(
                observation, self._state, starts, deterministic=self._deterministic, **options
            )
        return action

    def _stage(self, space: gym.Space) -> gym.Space | None:
        """Start empty stacks, and return the space after all stages, or None if one does not fit."""
        self._stacks = {}
        for index, stage in enumerate(self._stages):
            if not isinstance(stage, _Statistics):
                kind = import_extra("stable_baselines3.common.vec_env", "sb3").StackedObservations
                self._stacks[index] = kind(self._num_slots, stage, space)
                space = self._stacks[index].stacked_observation_space
            elif stage.space != space:
                return None
        return space


@contextmanager
def _drawing_from(rng: np.random.Generator) -> Iterator[None]:
    """SB3 draws from Torch's global generators, whose states a training may still need."""
    torch = import_extra("torch", "sb3")
    with torch.random.fork_rng():
        torch.manual_seed(rng.integers(2**63))
        yield


class _Statistics:
    """What a `VecNormalize` has learned, frozen and without its environment."""

    def __init__(self, normalizer: Any) -> None:
        self.space = normalizer.observation_space
        wanted = "norm_obs", "norm_obs_keys", "obs_rms", "clip_obs", "epsilon"
        self._settings = copy.deepcopy({key: vars(normalizer).get(key) for key in wanted})
        self._kind = type(normalizer)

    def __call__(self, batch: Any) -> Any:
        normalizer = object.__new__(self._kind)
        vars(normalizer).update(self._settings)
        return normalizer.normalize_obs(batch)


def load_sb3_policy(
    path: Path,
    frame_stack: int | None = None,
    vec_normalize: str | bool | None = None,
    deterministic: bool = True,
) -> Sb3Policy:
    """The policy of a saved model. Loading runs the pickles inside the files, so they must be trusted.

    Args:
        frame_stack: the `n_stack` of the training's `VecFrameStack`.
        vec_normalize: the file that the training's `VecNormalize` saved, or False if nothing was scaled.
        deterministic: if False, actions are drawn from the model's distribution, seeded from the episode.
    """
    path = path.expanduser().resolve()
    if not path.is_file():
        raise InputError(f"There is no model file {path}.")
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is not a zip file that Stable-Baselines3 saved.")
    with zipfile.ZipFile(path) as archive:
        if any(name.endswith("/data.pkl") for name in archive.namelist()):
            raise InputError(
                f"{path} is from policy.save or torch.save, and does not name the class of its network. Use "
                "model.save, or load the network yourself, as in MlpPolicy.load(path), and pass it to "
                "evaluate."
            )
    if not isinstance(deterministic, bool):
        raise InputError(f"deterministic must be True or False; got {deterministic!r}.")
    if frame_stack is not None and not (is_whole(frame_stack) and 1 <= frame_stack <= MAX_STACKED_FRAMES):
        raise InputError(
            f"frame_stack must be a whole number from 1 to {MAX_STACKED_FRAMES}; got {frame_stack!r}."
        )
    network, lacks = _load_network(path, path.stat().st_mtime_ns)
    stages: list[Any] = [] if frame_stack is None else [frame_stack]
    if vec_normalize is not None and vec_normalize is not False:
        statistics = _load_statistics(vec_normalize)
        # Statistics of the stacked frames have the model's own space.
        stages.insert(len(stages) if statistics.space == network.observation_space else 0, statistics)
    return Sb3Policy(network, stages, lacks if vec_normalize is None else False, deterministic)


@lru_cache(maxsize=32)
def _load_network(path: Path, modified_ns: int) -> tuple[Any, bool | None]:
    saving = import_extra("stable_baselines3.common.save_util", "sb3")
    try:
        data, weights, _ = saving.load_from_zip_file(path, device="cpu")
        both = data["observation_space"], data["action_space"]
        network = data["policy_class"](*both, lambda progress: 0.0, **data["policy_kwargs"])
        network.load_state_dict(weights["policy"])
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"Cannot load {path} as a Stable-Baselines3 model ({cause}).") from error
    return network, lacks_statistics(data)


def _load_statistics(path: Any) -> _Statistics:
    kind = import_extra("stable_baselines3.common.vec_env", "sb3").VecNormalize
    try:
        normalizer = pickle.loads(Path(path).expanduser().read_bytes())
    except Exception as error:
        raise InputError(f"Cannot load vec_normalize={path!r} ({type(error).__name__}: {error}).") from error
    if not isinstance(normalizer, kind):
        raise InputError(f"vec_normalize={path!r} is not a file that VecNormalize.save wrote.")
    return _Statistics(normalizer)


def _agents_of(env: gym.Env) -> Agents | None:
    """The agents of `env`, unless it has none or a wrapper has changed its spaces."""
    if not env.has_wrapper_attr("world"):
        return None
    world = env.get_wrapper_attr("world")
    view = env.get_wrapper_attr("view") if env.has_wrapper_attr("view") else make_view(world, world.scenario)
    is_plain = (view.observation_space, view.actions.space) == (env.observation_space, env.action_space)
    return Agents(view, world.scenario) if is_plain and view.actions.agent else None


def _describe(space: Any) -> str:
    if isinstance(space, spaces.Dict):
        return "{" + ", ".join(f"{key}: {part.shape}" for key, part in space.items()) + "}"
    if isinstance(space, spaces.Box):
        return f"of shape {space.shape} from {space.low.min():g} to {space.high.max():g}"
    return " ".join(str(space).split())
