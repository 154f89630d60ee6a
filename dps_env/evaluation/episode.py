"""Playing episodes: one at a time, or a batch at once."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any

import gymnasium as gym

from dps_env.envs.vector import DPSVectorEnv
from dps_env.evaluation.common_episode import CommonEpisode
from dps_env.evaluation.env_setup import EnvSetup
from dps_env.evaluation.players import Player
from dps_env.evaluation.policy_env import BatchOfOne, env_for, envs_for
from dps_env.evaluation.summary import summarise
from dps_env.policies.finding import Policy, explain_failure, is_batched
from dps_env.policies.registry import is_built_in
from dps_env.policies.sb3 import Sb3Policy
from dps_env.utils.errors import InputError, MissingExtraError

Infos = Iterator[dict[str, Any]]


class RefusalError(InputError):
    """A policy cannot serve the scenario."""


class Episode:
    """A policy's episode of `seed`. It yields each frame's info with "reward" and the "start" association.

    Attributes:
        env: the environment as the policy sees it.
    """

    def __init__(self, setup: EnvSetup, shared: gym.Env, player: Player, policy: Policy, seed: int) -> None:
        self._name, self._seed = player.name, seed
        self._policy = BatchOfOne(policy) if is_batched(policy) and not is_built_in(policy) else policy
        with _refusing(player.name, f"seed {seed}"):
            self.env, self.recorder = env_for(setup, shared, player, policy)
        self.recorder.common = CommonEpisode(setup.scenario, [seed], self.env.unwrapped)

    def __iter__(self) -> Infos:
        env, recorder, name, where = self.env, self.recorder, self._name, f"seed {self._seed}"
        with _blaming_wrappers(name, where, recorder.is_wrapped):
            observation, _ = env.reset(seed=self._seed)
        _reset(self._policy, env, name, where)
        frame, is_over = 0, False
        while not is_over:
            action = _act(self._policy, observation, name, where, frame)
            try:
                observation, _, terminated, truncated, _ = env.step(action)
            except Exception:
                with _blaming_wrappers(name, f"{where}, frame {frame}", recorder.is_wrapped):
                    raise
            is_over = terminated or truncated
            while recorder.scored:
                yield recorder.scored.popleft()
                frame += 1
        with _blaming_wrappers(name, where, has_wrappers=False):
            recorder.common.require_end(frame)


def play_batch(
    setup: EnvSetup, shared: DPSVectorEnv, name: str, policy: Policy, seeds: Sequence[int]
) -> Infos:
    """As `Episode`, for a batched policy. Every value has a leading axis of episodes."""
    where = f"seeds {seeds[0]} to {seeds[-1]}"
    with _refusing(name, where):
        envs = envs_for(setup, shared, policy)
    observations, _ = envs.reset(seed=list(seeds))
    start, common = envs.unwrapped.serving, CommonEpisode(setup.scenario, seeds, envs.unwrapped)
    _reset(policy, envs, name, where)
    for frame in range(setup.scenario.num_frames):
        actions = _act(policy, observations, name, where, frame)
        with _blaming_wrappers(name, f"{where}, frame {frame}", has_wrappers=False):
            common.require_next_frame()
            observations, rewards, _, _, info = envs.step(actions)
        yield info | {"reward": rewards, "start": start}


def play_task(
    setup: EnvSetup, players: Mapping[int, Player], seeds: Sequence[int], keep_frames: bool
) -> dict[str, Any]:
    """One task of a run: batched players on several seeds, or the others on one.

    The keys of player i's summary of seed s start with "s/i/".
    """
    record: dict[str, Any] = {}
    batched = all(player.batched for player in players.values())
    with closing(setup.plain_envs(len(seeds)) if batched else setup.plain_env()) as shared:
        for index, player in players.items():
            policy = player.build()
            try:
                if batched:
                    infos = play_batch(setup, shared, player.name, policy, seeds)
                else:
                    infos = iter(Episode(setup, shared, player, policy, seeds[0]))
                summaries = summarise(infos, setup.scenario, len(seeds), keep_frames)
            except RefusalError as refusal:
                if not player.optional:
                    raise
                summaries = [{"refusal": str(refusal.__cause__)}] * len(seeds)
            labels = {
                "privileged": bool(getattr(policy, "privileged", False)),
                "variant": str(getattr(policy, "variant", None) or ""),
                "note": str(getattr(policy, "note", ""))
                if isinstance(policy, Sb3Policy) or is_built_in(policy)
                else "",
            }
            for seed, summary in zip(seeds, summaries, strict=True):
                record |= {f"{seed}/{index}/{key}": value for key, value in (summary | labels).items()}
    return record


def _reset(policy: Policy, env: Any, name: str, where: str) -> None:
    if hasattr(policy, "reset"):
        with _refusing(name, where):
            policy.reset(env)


def _act(policy: Policy, observation: Any, name: str, where: str, frame: int) -> Any:
    try:
        return policy(observation)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Policy {name!r} failed ({where}, frame {frame}): {explain_failure(error)}"
        ) from error


@contextmanager
def _refusing(name: str, where: str) -> Iterator[None]:
    try:
        yield
    except MissingExtraError:
        raise
    except InputError as error:
        raise RefusalError(f"Policy {name!r} cannot play this scenario: {error}") from error
    except (Exception, SystemExit) as error:
        raise InputError(f"Policy {name!r} failed in reset ({where}): {explain_failure(error)}") from error


@contextmanager
def _blaming_wrappers(name: str, where: str, has_wrappers: bool) -> Iterator[None]:
    """Say where a bad action or a wrapper failed. Without wrappers, any other error is ours."""
    try:
        yield
    except Exception as error:
        if not (has_wrappers or isinstance(error, InputError)):
            raise
        raise InputError(f"Policy {name!r} could not step ({where}): {explain_failure(error)}") from error
