"""What the training examples share: the network in Torch, and a run's schedule, checkpoints and curve."""

import shlex
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import gymnasium as gym
import numpy as np
from typer import Option

from baselines.association.learned import network, network_v1, shortlist
from baselines.association.learned.features import CHANNEL_FEATURES, DELAY_FEATURES, HANDOVER_FEATURES
from baselines.association.learned.optimizer import Optimizer, torch
from baselines.association.learned.policy import Learned
from baselines.association.learned.storage import load_weights, save_weights
from baselines.association.learned.versions import (
    NETWORKS,
    features_of,
    graph_maker,
    observed_keys,
    version_of,
    with_features,
)
from baselines.links import Observation
from dps_env import FIRST_TRAINING_SEED, InputError, Scenario, evaluate
from dps_env.scenario import load_scenario
from dps_env.scripting import RunFolder, note, progress_bar, scenario_keywords, write_csv

__all__ = [
    "Also",
    "Arena",
    "Init",
    "Layers",
    "LearningRate",
    "Out",
    "Run",
    "Seed",
    "Steps",
    "Validation",
    "Width",
    "as_tensors",
    "choose_features",
    "episode_seeds",
    "features_for",
    "select",
    "torch",
]

# Validation takes the first training seeds, and no gradient comes from them.
VALIDATION_SEED = FIRST_TRAINING_SEED
VALIDATION_FRAMES = 50
FIRST_LEARNING_SEED = 2 * FIRST_TRAINING_SEED
CURVE_POINTS = 10
CURVE_COLUMNS = ("steps", "cpu_s", "loss_db", "loss_half_width_db")
# The log-probability of a BS that is not on a user's shortlist.
UNLISTED = -1e4

TORCH = network.Backend(
    *(
        torch.nn.functional.linear,
        torch.relu,
        torch.exp,
        torch.log,
        torch.cat,
        torch.take_along_dim,
        torch.amax,
    ),
    softmax=lambda scores: scores.movedim(-1, 0).softmax(0).movedim(0, -1),
)

Out = Annotated[Path, Option(metavar="DIR", help="The run's folder. The same command resumes from it.")]
Seed = Annotated[int, Option(min=0, help="Decides the first weights, the episodes and all sampling.")]
Steps = Annotated[int, Option(min=1, help="Environment steps in all, rounded up to whole rounds.")]
Init = Annotated[Path | None, Option(metavar="FILE", help="Start from these weights, at their size.")]
Width = Annotated[int, Option(min=1, max=512, help="The size of a link's state.")]
Layers = Annotated[int, Option(min=1, max=32, help="Rounds of message passing.")]
LearningRate = Annotated[float, Option(min=0, max=1, help="The peak rate, which falls to 0 by the end.")]
Validation = Annotated[int, Option(min=2, max=10_000, help="Episodes for each point of the curve.")]
Also = Annotated[
    list[str] | None,
    Option(metavar="'ID KEY=VALUE ...'", help="Another scenario. Together they take half of the rounds."),
]


def choose_features(scenario: Scenario, options: Mapping[str, Any], handovers: bool) -> tuple[str, ...]:
    """The features that can matter in a scenario. `handovers` says whether the learner weighs their cost.

    A run that resumes or starts from weights of version 1 keeps to the network of that version.
    """
    earlier = options["init"] or Path(options["out"], "weights.npz")
    if Path(earlier).expanduser().is_file() and version_of(features_of(load_weights(earlier))) == 1:
        return features_for(scenario, handovers)
    return shortlist.features_for(scenario, handovers)


def features_for(scenario: Scenario, handovers: bool) -> tuple[str, ...]:
    """The same for version 1 of the network."""
    delay = DELAY_FEATURES if scenario.csi_delay else ()
    return CHANNEL_FEATURES + delay + (HANDOVER_FEATURES if handovers and scenario.handover_cost_db else ())


def as_tensors(graph: Any) -> Any:
    return graph._make(None if part is None else torch.from_numpy(part) for part in graph)


def select(graph: Any, index: Any) -> Any:
    """Part of a batch of graphs."""
    return graph._make(None if part is None else part[index] for part in graph)


def episode_seeds(rng: np.random.Generator, count: int) -> list[int]:
    return rng.integers(FIRST_LEARNING_SEED, 2**62, count).tolist()


class Arena(NamedTuple):
    """A vector environment to train in, and the function that turns its observations into a graph."""

    envs: Any
    graph_of: Callable[[Observation], Any]


class Run:
    """A network in training, and its folder: weights.npz, curve.csv, curve.png and the checkpoint.

    Args:
        options: the example's options by name.

    Attributes:
        progress: the share of the rounds that are done.
    """

    def __init__(
        self, method: str, scenario: Scenario, features: tuple[str, ...], options: Mapping[str, Any]
    ) -> None:
        # The matrices are so small that more threads only wait for each other.
        torch.set_num_threads(1)
        self._method, self._scenario, self._options = method, scenario, options
        self._folder, self._features = Path(options["out"]), features
        others = [_parse_scenario(text) for text in options.get("also") or ()]
        if any(each.task != "association" for each in (scenario, *(other for _, other in others))):
            raise InputError("This script needs task='association'. For the sleep task, use train_sleep.py.")
        keys = observed_keys(features)
        self._scenarios = [
            (env, each.replace(observation="dict", observe=keys))
            for env, each in [(options["env"], scenario), *others]
        ]
        self._arenas: list[Arena] = []
        if options["init"] is None:
            size = options["width"], options["layers"]
            start = NETWORKS[version_of(features)].random_weights(features, *size, options["seed"])
        else:
            start = with_features(load_weights(options["init"]), features)
        self._store = RunFolder(self._folder, {"method": method, **options}, scenario, start)
        self._weights = {name: torch.tensor(array, requires_grad=True) for name, array in start.items()}
        self._optimizer = Optimizer(self._weights)
        self._learning_rate = self.progress = 0.0
        self._curve: list[list[float]] = []

    def open_arenas(self, episodes: int, frames: int, reward: str, group: int = 1) -> None:
        """Make the vector environments, with `group` sub-environments for each episode.

        A scenario of `--also` that has more users gets fewer episodes in proportion.
        """
        for env, scenario in self._scenarios:
            count = max(1, min(episodes, episodes * self._scenario.num_users // scenario.num_users))
            envs: Any = gym.make_vec(
                env, count * group, scenario=scenario.replace(num_frames=frames, reward=reward)
            )
            make = graph_maker(self._features, envs.unwrapped.world)
            self._arenas.append(Arena(envs, lambda seen, make=make: as_tensors(make(seen))))  # type: ignore[misc]

    def arena(self, rng: np.random.Generator) -> Arena:
        """Where to play a round: in the main scenario, or half of the time in one of `--also`."""
        main, *others = self._arenas
        return others[rng.integers(len(others))] if others and rng.random() < 0.5 else main

    def policy(self, graph: Any) -> Any:
        """The log-probability of each BS for each user, (..., K, Q)."""
        if not isinstance(graph, shortlist.Shortlist):
            return network_v1.logits(self._weights, graph, TORCH).log_softmax(-1)
        listed = network.logits(self._weights, graph, TORCH).log_softmax(-1)
        unlisted = torch.full((*listed.shape[:-1], graph.incidence.shape[-1]), UNLISTED)
        return unlisted.scatter_reduce(-1, graph.stations, listed, "amax")

    def descend(self, loss: Any) -> None:
        if not loss.isfinite():
            raise InputError("The training has diverged. Lower --learning-rate.")
        self._optimizer.step(loss, self._learning_rate)

    def rounds(self, steps_a_round: int) -> Iterator[np.random.Generator]:
        """A random generator for each round still to do. So a resumed run equals an unbroken one."""
        total = -(-self._options["steps"] // steps_a_round)
        points = {total * point // CURVE_POINTS for point in range(CURVE_POINTS + 1)}
        first, cpu_s = self._resume()
        origin = time.process_time() - cpu_s
        baselines_db = {name: self._validate(name)[0] for name in _baselines(self._scenario)}
        with progress_bar(self._method) as report:
            for done in range(first, total + 1):
                if done in points:
                    steps = done * steps_a_round
                    if not self._curve or self._curve[-1][0] < steps:
                        self._add_point(steps, time.process_time() - origin)
                    self._save(done, baselines_db)
                report(done, total)
                if done < total:
                    self.progress = done / total
                    ramp = min((done + 1) / min(5, total), 1.0, 1.5 * (1 - self.progress))
                    self._learning_rate = self._options["learning_rate"] * ramp
                    yield np.random.default_rng([self._options["seed"], done])
        policy = f"learned(weights={str(self._folder / 'weights.npz')!r})"
        note(f'Play it with: dps bench --env {self._options["env"]} --policy "{policy}"')

    def _tensors(self) -> dict[str, Any]:
        return self._weights | self._optimizer.state

    def _resume(self) -> tuple[int, float]:
        """The rounds done and their CPU time."""
        saved = self._store.load("checkpoint")
        if saved is None:
            return 0, 0.0
        for name, tensor in self._tensors().items():
            tensor.data.copy_(torch.from_numpy(saved[name]))
        self._curve = saved["curve"].tolist()
        note(f"Resuming after {self._curve[-1][0]:,.0f} steps.")
        return int(saved["rounds"]), self._curve[-1][1]

    def _validate(self, policy: Any) -> tuple[float, float]:
        """The policy's loss per frame, and the half width of its interval."""
        frames = min(self._scenario.num_frames, VALIDATION_FRAMES)
        scenario = self._scenario.replace(reward="regret", num_frames=frames)
        env, episodes = self._options["env"], self._options["validation_episodes"]
        result = evaluate({"policy": policy}, env, episodes, VALIDATION_SEED, scenario=scenario)
        reward = result.mean("policy", "reward")
        return -reward.mean, reward.half_width

    def _export(self) -> Path:
        weights = {name: tensor.detach().numpy() for name, tensor in self._weights.items()}
        save_weights(path := self._folder / "weights.npz", weights, self._store.configuration)
        return path

    def _add_point(self, steps: int, cpu_s: float) -> None:
        loss_db, half_width_db = self._validate(Learned(self._export()))
        self._curve.append([steps, cpu_s, loss_db, half_width_db])
        note(f"{steps:>11,} steps  {cpu_s:6.0f} CPU s  validation loss {loss_db:.3f} dB")

    def _save(self, rounds: int, baselines_db: dict[str, float]) -> None:
        from baselines.association.learned.curve import save_curve

        arrays = {name: tensor.detach().numpy() for name, tensor in self._tensors().items()}
        self._store.save("checkpoint", {"rounds": rounds, "curve": self._curve, **arrays})
        self._export()
        write_csv(self._folder / "curve.csv", CURVE_COLUMNS, ([int(row[0]), *row[1:]] for row in self._curve))
        save_curve(
            self._folder / "curve.png", self._options["env"], {self._method: self._curve}, baselines_db
        )


def _parse_scenario(text: str) -> tuple[str, Scenario]:
    try:
        env, *settings = shlex.split(text)
    except ValueError:
        raise InputError(
            f"--also needs an id and then any settings, as in 'DPS-v0 num_users=8'; got {text!r}."
        ) from None
    return env, load_scenario(env, **scenario_keywords(None, settings))


def _baselines(scenario: Scenario) -> tuple[str, ...]:
    """The policies that the learning curve is drawn against."""
    if scenario.sensing == "reports":
        return "channel", "a3", "load_aware", "pricing"
    # Without a delay, `stale_oracle` is the oracle.
    return "channel", "hysteresis", "load_aware", *(("stale_oracle",) if scenario.csi_delay else ())
