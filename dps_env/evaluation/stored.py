"""The episodes that a results folder holds, and whether they still belong to their policies."""

import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dps_env.evaluation.env_setup import EnvSetup
from dps_env.evaluation.players import Player
from dps_env.jobs.store import Arrays, TaskStore, scenario_digests
from dps_env.utils.output import StrPath

_KIND = "dps-env evaluation 1"
# Earlier versions had these in the configuration, which now leaves the policies' code to the summaries.
_DROPPED = ("episodes", "digest_of_policy", "digest_of_wrappers")
# Version 0.1.0 stored these means without their names.
_FIRST_METRICS = (
    *("reward", "regret_db", "cost_db", "feasible_rate", "served_fraction", "power_w"),
    *("handovers", "invalid_actions", "uncovered"),
)
# The mean reward of the same actions may differ by this much on another processor.
_REWARD_SLACK = 1e-4
# Episodes of earlier versions have no digest that could show a small change, so more of them are played
# again.
_OLD_CHECKS = 10


class StoredEpisodes:
    """A file for each seed, in which the keys of player i's summary start with "i/".

    A summary records its policy's revision and digest, and an edition: a random name that is drawn anew
    whenever the policy starts over. A summary that differs in one of them counts as missing. So an old
    episode stays on disk until a new one replaces it, and no interruption can mix the two.

    Attributes:
        summaries: the usable ones, by seed and then by the player's index.
    """

    def __init__(
        self, folder: StrPath, setup: EnvSetup, players: Sequence[Player], seeds: range, needs_frames: bool
    ) -> None:
        self._players, self._are_alike = players, partial(_are_alike, num_frames=setup.scenario.num_frames)
        self._labels = [{"revision": each.revision(), "digest": each.digest()} for each in players]
        configuration = {
            "kind": _KIND,
            "scenario": setup.scenario.to_dict(),
            "seed": seeds.start,
            "digest_of_file": scenario_digests(setup.scenario),
            "policies": [player.name for player in players],
        }
        self._store = TaskStore(Path(folder), configuration, _upgraded)
        self.summaries = {seed: self._load(seed, needs_frames) for seed in seeds}

    def check(self, play: Callable[[int, int], Arrays]) -> Iterator[str]:
        """Forget the episodes of policies that have changed, and yield notes. `play` takes (seed, index)."""
        for index, (player, labels) in enumerate(zip(self._players, self._labels, strict=True)):
            stored = {seed: own.pop(index) for seed, own in self.summaries.items() if index in own}
            kept = {
                seed: each
                for seed, each in stored.items()
                if each["revision"] == labels["revision"]
                and each.get("digest", labels["digest"]) == labels["digest"]
            }
            first = next(iter(kept.values()), {})
            labels["edition"] = str(first.get("edition", ""))
            kept = {seed: each for seed, each in kept.items() if each.get("edition", "") == labels["edition"]}
            num_checks = (not player.is_stock) if "digest" in first else 1 if player.is_stock else _OLD_CHECKS
            played = ((seed, play(seed, index)) for seed in list(kept)[:num_checks])
            other = next(
                ((seed, again) for seed, again in played if not self._are_alike(again, kept[seed])), None
            )
            if other and not self._are_alike(other[1], play(other[0], index)):
                yield (
                    f"{player.name} does not repeat itself, so its stored episodes could not be checked. "
                    "They are kept. If the policy has changed, use a new folder."
                )
            elif other or not kept:
                labels["edition"], seeds, kept = uuid.uuid4().hex, list(kept), {}
                if other:  # at once, because the first stored episode names the edition that counts
                    self.add(seeds[0], {index: other[1] if other[0] == seeds[0] else play(seeds[0], index)})
                if stored:
                    yield f"{player.name} has changed, so it played its stored episodes anew."
            for seed, each in kept.items():
                self.summaries[seed][index] = each

    def add(self, seed: int, played: Mapping[int, Arrays]) -> None:
        for index, summary in played.items():
            labels = {key: np.array(text) for key, text in self._labels[index].items()}
            self.summaries[seed][index] = summary | labels
        own = self.summaries[seed]
        self._store.save(f"seed {seed}", {f"{i}/{key}": own[i][key] for i in own for key in own[i]})

    def _load(self, seed: int, needs_frames: bool) -> dict[int, Arrays]:
        first_version = {"revision": np.array("1"), "metrics": np.array(_FIRST_METRICS)}
        summaries: dict[int, Arrays] = defaultdict(first_version.copy)
        for key, value in (self._store.load(f"seed {seed}") or {}).items():
            place, _, name = key.partition("/")
            summaries[int(place)][name] = value
        return {index: each for index, each in summaries.items() if "frames" in each or not needs_frames}


def _upgraded(configuration: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in configuration.items() if key not in _DROPPED}


def _are_alike(first: Arrays, second: Arrays, num_frames: int) -> bool:
    """Whether two summaries tell of the same play. Actions are kept for the first frames only."""
    if "refusal" in first or "refusal" in second:
        return "refusal" in first and "refusal" in second
    has_actions = "actions" in first and "actions" in second
    if has_actions and not np.array_equal(first["actions"], second["actions"]):
        return False
    is_all_kept = has_actions and len(first["actions"]) == num_frames
    return is_all_kept or abs(first["means"][0] - second["means"][0]) <= _REWARD_SLACK
