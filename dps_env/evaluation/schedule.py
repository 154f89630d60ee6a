"""Splitting a run into tasks, and collecting their summaries as they finish."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from functools import partial

from dps_env.envs.blocks import BYTES_A_COPY, frame_bytes
from dps_env.evaluation.env_setup import EnvSetup
from dps_env.evaluation.episode import play_task
from dps_env.evaluation.players import Player
from dps_env.evaluation.stored import StoredEpisodes
from dps_env.jobs.running import Progress, Task, finished_tasks
from dps_env.jobs.store import Arrays
from dps_env.policies.registry import is_built_in
from dps_env.scenario import Scenario
from dps_env.settings.world import BUILT_IN_MODELS
from dps_env.sources.files import data_files
from dps_env.utils.digests import named_files
from dps_env.utils.output import StrPath
from dps_env.utils.plugins import is_plugin

MAX_BATCH = 25
_BATCH_BYTES = 128 << 20


class Run:
    """The players on the episodes of one setup.

    Attributes:
        summaries: by seed, and then by the player's index.
        notes: on the stored episodes that the run found.
    """

    def __init__(
        self, setup: EnvSetup, players: Sequence[Player], seeds: range, keep_frames: bool, out: StrPath | None
    ) -> None:
        self.setup, self.players, self.seeds, self.keep_frames = setup, players, seeds, keep_frames
        self.summaries: dict[int, dict[int, Arrays]] = {seed: {} for seed in seeds}
        self._store, self.notes = None, []
        if out is not None:
            self._store = StoredEpisodes(out, setup, players, seeds, keep_frames)
            self.summaries, self.notes = self._store.summaries, list(self._store.check(self._play_one))
        self.num_played = sum(map(len, self.summaries.values()))

    def tasks(self) -> list[Task]:
        """What is still to play. Which episodes share a batch depends on nothing but the scenario."""
        setup, size = self.setup.anchored(), batch_size(self.setup.scenario)
        groups: dict[tuple[int, tuple[int, ...]], list[int]] = defaultdict(list)
        for episode, seed in enumerate(self.seeds):
            missing = [index for index in range(len(self.players)) if index not in self.summaries[seed]]
            for batched in (False, True):
                if indices := tuple(index for index in missing if self.players[index].batched == batched):
                    groups[episode // size if batched else episode, indices].append(seed)
        return [
            partial(play_task, setup, {i: self.players[i] for i in indices}, seeds, self.keep_frames)
            for (_, indices), seeds in groups.items()
        ]

    def files(self) -> list[str]:
        """Those that must be the same on every worker."""
        scenario = self.setup.anchored().scenario
        of_scenario = (
            named_files([*scenario.to_dict().values(), self.setup.source]),
            *data_files(scenario).values(),
        )
        of_policies = (player.files() for player in self.players)
        return [path for paths in (*of_scenario, *of_policies) for path in paths]

    def is_all_ours(self) -> bool:
        """Whether no policy, wrapper or model of the user's takes part."""
        models = (getattr(self.setup.scenario, key) for key in BUILT_IN_MODELS)
        if any(isinstance(name, str) and is_plugin(name) for name in models):
            return False
        return all(is_built_in(player.build()) and not player.wrappers for player in self.players)

    def add(self, record: Arrays) -> None:
        """Take in what `play_task` returned."""
        for seed, played in _by_seed(record).items():
            self.num_played += len(played)
            if self._store:
                self._store.add(seed, played)
            else:
                self.summaries[seed] |= played

    def _play_one(self, seed: int, index: int) -> Arrays:
        return _by_seed(play_task(self.setup, {index: self.players[index]}, [seed], self.keep_frames))[seed][
            index
        ]


def _by_seed(record: Arrays) -> dict[int, dict[int, Arrays]]:
    summaries: dict[int, dict[int, Arrays]] = defaultdict(lambda: defaultdict(dict))
    for name, value in record.items():
        seed, index, key = name.split("/")
        summaries[int(seed)][int(index)][key] = value
    return summaries


def batch_size(scenario: Scenario) -> int:
    episode_bytes = min(BYTES_A_COPY, frame_bytes(scenario) * (scenario.num_frames + 1))
    return max(1, min(MAX_BATCH, _BATCH_BYTES // max(episode_bytes, frame_bytes(scenario))))


def play_runs(
    runs: Sequence[Run], jobs: int | None, scheduler: str | None, progress: Progress | None
) -> None:
    """Play all that the runs lack. Progress counts episodes, and in part those that some players lack."""

    def report() -> None:
        if progress is not None:
            finished = sum(run.num_played // len(run.players) for run in runs)
            progress(finished, sum(len(run.seeds) for run in runs))

    # The user's own code may rely on this process, so it moves to others only on request.
    if jobs is None and not all(run.is_all_ours() for run in runs):
        jobs = 1
    report()
    tasks = {f"{i} {j}": task for i, run in enumerate(runs) for j, task in enumerate(run.tasks())}
    files = [path for run in runs for path in run.files()] if scheduler else []
    with closing(finished_tasks(tasks, jobs, scheduler, files)) as finished:
        for key, record in finished:
            runs[int(key.split()[0])].add(record)
            report()
