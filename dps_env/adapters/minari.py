"""Writes episodes as a local Minari dataset (extra: minari).

Minari's `DataCollector` builds a dataset in its final place, where an interruption leaves a broken one. So
episodes go straight to Minari's storage, in a hidden folder that is renamed once it is whole.
"""

import math
import os
import shutil
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from dps_env.adapters.wrappers import PadResetInfo
from dps_env.envs.agents import Agents
from dps_env.envs.views import make_view
from dps_env.scenario import Scenario
from dps_env.utils.errors import InputError, import_extra
from dps_env.utils.plugins import anchor_plugin
from dps_env.version import __version__

# Minari writes and reads an episode whole.
MAX_EPISODE_BYTES = 2 << 30


class _Recorder(gym.Wrapper[Any, Any, Any, Any]):
    """Copies the running episode into arrays, before a policy can change what it was shown.

    It stores the scenario's view. An action that this view cannot express is replaced by the closest one.

    Attributes:
        above: the wrapper that sees the policy's own actions, before any view translates them.
    """

    above: Any

    def __init__(self, env: gym.Env, scenario: Scenario) -> None:
        super().__init__(env)
        self.view = make_view(env.get_wrapper_attr("world"), scenario)
        self._length, self._frame = scenario.num_frames + 1, 0
        observation, info = env.reset(seed=0)
        space = self.view.actions.space
        action = np.zeros(space.shape or (), space.dtype)
        if info.pop("oracle_action", None) is not None and self.view.inverts:
            info["oracle_action"] = action.astype(np.int64)
        self._templates = {
            "observations": {key: observation[key] for key in self.view.keys},
            "infos": {key: np.asarray(value) for key, value in info.items()},
            "steps": {"actions": action, "rewards": np.zeros(())},
        }
        self._columns: dict[str, dict[str, Any]] = {}

    def episode_bytes(self) -> int:
        return self._length * sum(row.nbytes for group in self._templates.values() for row in group.values())

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._frame = 0
        self._columns = {
            name: {key: np.zeros((self._length, *row.shape), row.dtype) for key, row in group.items()}
            for name, group in self._templates.items()
        }
        self._note(observations=observation, infos=info | {"oracle_action": -1})
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        view, stored = self.view, action
        before = {key: column[self._frame] for key, column in self._columns["observations"].items()}
        if not view.inverts and self.above.action_space == view.actions.space:
            stored = view.actions.checked(self.above.action, ())
        elif view.translates:
            stored = view.from_native(np.asarray(action, np.int64), before)
            action = view.to_native(stored, before)
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._frame += 1
        self._note(
            observations=observation,
            infos=view.translated_info(info, before),
            steps={"actions": stored, "rewards": reward},
        )
        return observation, reward, terminated, truncated, info

    def episode(self) -> dict[str, Any]:
        """The finished episode, as the fields of Minari's `EpisodeBuffer`."""
        num_frames = self._length - 1
        return {
            "observations": self.view.observation(self._columns["observations"]),
            "infos": self._columns["infos"],
            "terminations": np.zeros(num_frames, dtype=bool),
            "truncations": np.arange(num_frames) == num_frames - 1,
        } | {key: column[1:] for key, column in self._columns["steps"].items()}

    def _note(self, **groups: dict[str, Any]) -> None:
        for name, values in groups.items():
            for key, column in self._columns[name].items():
                column[self._frame] = values[key]


@dataclass(frozen=True)
class NewDataset:
    """Play an episode on `recorder`, and then store it."""

    folder: Path
    recorder: _Recorder
    _agents: Agents | None
    _storage: Any
    _writer: ThreadPoolExecutor

    def store_episode(self, index: int, seed: int) -> None:
        """Store it whole, or as one episode for each agent."""
        episodes = [self.recorder.episode()]
        if self._agents is not None:
            episodes = _by_agent(episodes[0], self._agents)
        for number, episode in enumerate(episodes, start=index * len(episodes)):
            self._writer.submit(_store, self._storage, number, seed, episode).result()


def _by_agent(episode: dict[str, Any], agents: Agents) -> list[dict[str, Any]]:
    """Of the infos, an agent keeps its own entries and the team's single numbers."""
    infos, count = episode["infos"], agents.count
    own = {key: infos[key] for key in infos.keys() & agents.info_keys}
    slots = {
        "observations": agents.slots(episode["observations"], leading=1),
        "actions": agents.own_actions(episode["actions"]),
        "rewards": agents.rewards(episode["rewards"], {key: column[1:] for key, column in own.items()}),
        "infos": {key: column.repeat(count) for key, column in infos.items() if column.ndim == 1}
        | {key: np.array(agents.own_entries(column, leading=1)) for key, column in own.items()},
    }

    def part(whole: Any, index: int) -> Any:
        return (
            {key: part(each, index) for key, each in whole.items()}
            if isinstance(whole, dict)
            else whole[index::count]
        )

    return [episode | part(slots, index) for index in range(count)]


@contextmanager
def new_dataset(
    dataset_id: str,
    shared: gym.Env,
    env: str,
    scenario: Scenario,
    policy: str,
    episodes: int,
    per_agent: bool,
) -> Iterator[NewDataset]:
    """A dataset that appears if the block ends well. `shared` has the full dictionary observation."""
    minari = import_extra("minari", "minari")
    import_extra("h5py", "minari")
    from minari.dataset.minari_storage import MinariStorage

    # Python drops a Ctrl-C that lands in one of h5py's finalisers, so h5py stays off the main thread.
    with _new_folder(dataset_id) as (folder, draft), ThreadPoolExecutor(1) as writer:
        recorder = _Recorder(PadResetInfo(shared), scenario)
        agents, spec = Agents(recorder.view, scenario) if per_agent else None, _spec(env, scenario)
        _check_size(recorder.episode_bytes(), episodes, draft)
        # No environment plays one agent alone, so such a dataset has none to recover.
        described = (
            (agents.observation_space(), agents.action_space(), None)
            if agents
            else (recorder.view.observation_space, recorder.view.actions.space, spec)
        )
        storage = MinariStorage.new(draft / "data", *described, data_format="hdf5")
        storage.update_metadata(
            {
                "dataset_id": dataset_id,
                "algorithm_name": policy,
                "description": f"{policy} on {env}. Row 0 of each info is a placeholder for the reset.",
                "minari_version": minari.__version__,
                "dps_env_version": __version__,
            }
            | ({"agents": agents.names, "team_env_spec": spec.to_json()} if agents else {})
        )
        yield NewDataset(folder, recorder, agents, storage, writer)


def _store(storage: Any, index: int, seed: int, episode: dict[str, Any]) -> None:
    from minari import EpisodeMetadataCallback
    from minari.data_collector import EpisodeBuffer

    storage.update_episodes([EpisodeBuffer(index, seed, **episode)])
    storage.update_episode_metadata([EpisodeMetadataCallback()(episode)], [index])


def _spec(env: str, scenario: Scenario) -> EnvSpec:
    """Every setting is written out, so that the dataset needs neither a scenario file nor this folder."""
    settings = scenario.to_dict()
    for key, value in settings.items():
        if isinstance(value, str):
            settings[key] = anchor_plugin(value, Path.cwd())
    registered = gym.spec(env)
    return replace(registered, kwargs=registered.kwargs | settings)


def _check_size(episode_bytes: int, episodes: int, folder: Path) -> None:
    if episode_bytes > MAX_EPISODE_BYTES:
        raise InputError(
            f"An episode would take {math.ceil(episode_bytes / 2**30):,} GiB; the limit is "
            f"{MAX_EPISODE_BYTES >> 30} GiB. Lower num_frames, or keep fewer keys with observe."
        )
    if episode_bytes * episodes > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{episodes:,} episodes would take {episode_bytes * episodes / 2**30:,.1f} GiB, but "
            f"{folder.parent} has {free / 2**30:,.1f} GiB free. MINARI_DATASETS_PATH chooses another place."
        )


@contextmanager
def _new_folder(dataset_id: str) -> Iterator[tuple[Path, Path]]:
    """The dataset's folder, and a hidden one to fill, which takes its name if the block ends well."""
    from minari.namespace import create_namespace, list_local_namespaces
    from minari.storage import get_dataset_path

    namespace = _namespace(dataset_id)
    root, folder = get_dataset_path(), get_dataset_path(dataset_id)
    _refuse_existing(dataset_id, root)
    draft = root / f".{uuid.uuid4().hex[:12]}.part"
    try:
        draft.mkdir()
        yield folder, draft
        _refuse_existing(dataset_id, root)
        if namespace is not None and namespace not in list_local_namespaces():
            create_namespace(namespace)
        draft.rename(folder)  # fails, rather than replaces, if a dataset has just appeared there
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _namespace(dataset_id: str) -> str | None:
    from minari.dataset.minari_dataset import parse_dataset_id

    try:
        namespace = parse_dataset_id(dataset_id)[0]
    except (ValueError, TypeError):  # the second for a missing version
        raise InputError(
            f"{dataset_id!r} is not a Minari id. Write NAME-vN or NAMESPACE/NAME-vN, such as dps/oracle-v0."
        ) from None
    # Minari takes any folder with a "data" in it for a dataset, and would stop listing its neighbours.
    if {"", "data"} & set(dataset_id.split("/")):
        raise InputError(f"No part of a Minari id may be empty or 'data'; got {dataset_id!r}.")
    return namespace


def _refuse_existing(dataset_id: str, root: Path) -> None:
    if os.path.lexists(root / dataset_id):
        raise InputError(
            f"Dataset {dataset_id} already exists, in {root}. Choose another version, or remove it with "
            f"`minari delete {dataset_id}`."
        )
    for parent in Path(dataset_id).parents[:-1]:
        if (root / parent / "data").exists():
            raise InputError(f"{parent.as_posix()} is a dataset, so it cannot be a namespace as well.")
