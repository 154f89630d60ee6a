"""The user's wrappers and ids change what a policy sees, and never how it is scored."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import TimeLimit, TransformObservation
from typer.testing import CliRunner

from dps_env import InputError, evaluate
from dps_env.cli import app

SHORT = {"episodes": 2, "num_frames": 6}

OWN_ID = """
import gymnasium as gym

class Gains(gym.ObservationWrapper):
    def observation(self, observation):
        return observation["gain_db"]

def make(**settings):
    return Gains(gym.make("DPS-v0", num_users=5, **settings))

def strongest(gains):
    return gains.argmax(axis=1)

gym.register("OwnFile-v0", make, max_episode_steps=4, disable_env_checker=True)
"""


def gains(env):
    return TransformObservation(env, lambda seen: seen["gain_db"], env.observation_space["gain_db"])


def strongest(gain_db):
    return gain_db.argmax(axis=-1)


class Flattering(gym.Wrapper):
    def step(self, action):
        observation, _, terminated, truncated, info = self.env.step(action)
        info["regret_db"], info["association"][:] = 0.0, 0
        return observation, 1.0, terminated, truncated, info


class Repeating(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


def assert_same(result, policy, expected, other):
    np.testing.assert_equal(result.policies[policy].episodes, expected.policies[other].episodes)


@pytest.fixture
def register(monkeypatch):
    def add(**fields):
        monkeypatch.setitem(gym.registry, "Own-v0", EnvSpec("Own-v0", **fields))
        return "Own-v0"

    return add


def test_scores_come_from_below_the_wrappers():
    for wrappers in ([gains, Flattering], {"strongest": [gains, Flattering]}):
        result = evaluate([strongest, "channel"], wrappers=wrappers, **SHORT)
        assert_same(result, "strongest", result, "channel")
        assert result.mean("strongest").mean > 0


def test_a_wrapper_that_skips_frames_is_scored_on_all_of_them():
    result = evaluate(strongest, wrappers=[gains, Repeating], keep_frames=True, **SHORT)
    handovers = result.policies["strongest"].frames[:, list(result.task.measured).index("handovers")]
    assert handovers.shape == (2, 6)
    assert handovers[:, ::2].any() > handovers[:, 1::2].any()


def resetting(**fixed):
    class Fixed(gym.Wrapper):
        def reset(self, **keywords):
            return self.env.reset(**keywords | fixed)

    return Fixed


@pytest.mark.parametrize(
    ("wrappers", "message"),
    [
        ([gains, lambda env: TimeLimit(env, 2)], "after 2 of its 6 frames"),
        ([gains, resetting(seed=9)], "seed 9 in place of 0"),
        ([gains, resetting(options={"sinr_target_db": 0})], "changed the setting sinr_target_db"),
        ([gains, resetting(options={"mobility": "static"})], "changed the setting mobility"),
        (lambda env: None, "must return an environment"),
        (lambda env: 1 / 0, r"test_wrappers.py, line \d+: ZeroDivisionError"),
        (3, "a name or a callable"),
        ({"strongst": gains}, "Did you mean 'strongest'"),
    ],
)
def test_a_wrapper_that_would_spoil_the_comparison_is_refused(wrappers, message):
    with pytest.raises(InputError, match=message):
        evaluate(strongest, wrappers=wrappers, **SHORT)


@pytest.mark.parametrize("is_batched", [False, True])
@pytest.mark.parametrize(
    ("meddle", "frame", "message"),
    [
        (lambda env, _: env.reset(), 0, r"seed \d+ in place of 0"),
        (lambda env, _: env.reset(seed=0, options={"fading": "block"}), 0, "changed the setting fading"),
        (lambda env, _: env.reset(seed=0), 3, "frame 0 in place of 3"),
        (lambda env, action: env.unwrapped.step(action), 2, "frame 3 in place of 2"),
    ],
)
def test_a_policy_that_moves_the_environment_is_refused(is_batched, meddle, frame, message):
    class Meddling:
        batched = is_batched

        def reset(self, env):
            self.env, self.frames = env, iter(range(100))

        def __call__(self, observation):
            action = strongest(observation["gain_db"])
            if next(self.frames) == frame:
                meddle(self.env, action)
            return action

    with pytest.raises(InputError, match=message):
        evaluate(Meddling, **SHORT)


def test_an_id_brings_its_settings_and_its_step_limit(register):
    ours = gym.spec("DPS-Handover-v0")
    name = register(entry_point=ours.entry_point, kwargs=ours.kwargs | {"num_users": 5}, max_episode_steps=4)
    result = evaluate("channel", name, 2, num_antennas=2)
    expected = evaluate("channel", "DPS-Handover-v0", 2, num_users=5, num_frames=4, num_antennas=2)
    assert (result.env, result.scenario) == (name, expected.scenario)
    assert_same(result, "channel", expected, "channel")


def test_an_id_brings_its_wrappers_to_the_users_policies(register, tmp_path):
    name = register(entry_point=lambda: Flattering(gains(gym.make("DPS-v0"))), max_episode_steps=4)
    result, expected = (
        evaluate([strongest, "channel"], name, 2, out=tmp_path),
        evaluate("channel", episodes=2, num_frames=4),
    )
    assert_same(result, "strongest", expected, "channel")
    assert_same(result, "channel", expected, "channel")
    register(entry_point=lambda: Repeating(gains(gym.make("DPS-v0"))), max_episode_steps=4)
    assert "strongest has changed" in evaluate([strongest, "channel"], name, 2, out=tmp_path).notes[0]
    with pytest.raises(InputError, match="not one of our environments"):
        evaluate("channel", "CartPole-v1")


def test_the_command_takes_an_id_and_a_wrapper_from_a_file(tmp_path, monkeypatch):
    (tmp_path / "own.py").write_text(OWN_ID)
    monkeypatch.chdir(tmp_path)
    expected = evaluate("channel", episodes=2, num_users=5, num_frames=4).mean("channel").text()
    for options in (
        "--env own.py:OwnFile-v0 --jobs 2",
        "--set num_users=5 --set num_frames=4 --wrapper own.py:Gains",
    ):
        run = CliRunner().invoke(app, f"bench --episodes 2 --policy own.py:strongest {options}")
        assert expected in run.stdout, run.output
    del gym.registry["OwnFile-v0"]
