"""A whole task in one file: each user guesses its strongest gain, and has a reward of its own."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from dps_env import InputError, evaluate
from dps_env.envs.actions import Agent, ContinuousActions
from dps_env.envs.scorer import Scorer
from dps_env.envs.views import Entry, View, keyed_view, vector_space
from dps_env.results.metrics import REWARD, Measured, TaskMetrics
from dps_env.settings.task import Task
from dps_env.tasks import TASKS

TOY = {"task": "toy", "num_users": 3, "num_frames": 4}


class Rows(View):
    keys = ("level",)

    def __init__(self, actions):
        self.actions, self.observation_space = actions, vector_space(actions.agent.count, 1.0)

    def observation(self, seen):
        return seen["level"]


def make_view(world, scenario):
    user = Agent("user", "K", scenario.num_users, ("user_reward",), "user_reward")
    actions = ContinuousActions(scenario.num_users, "a guess for each user", user)
    if scenario.observation == "rows":
        return Rows(actions)
    return keyed_view({"level": Entry("K", -1, 1)}, scenario, actions)


class ToyScorer(Scorer):
    def __init__(self, world, num_copies):
        super().__init__(world, num_copies)
        self.level = np.zeros((self.blocks.num_rows, world.scenario.num_users), np.float32)
        self.guess, self.error = np.zeros((2, *self.serving.shape))

    def prepare(self, rows, frames):
        self.level[rows] = np.tanh(np.log10(frames.mean_gain.max(axis=-1)) / 4)

    def seen(self, copies, rows):
        return {"level": self.level[rows].copy()}

    def score(self, actions, rows):
        self.guess, self.error = actions, np.abs(actions - self.level[rows])
        self.rewards = -self.error.mean(axis=1)

    def record(self, copies):
        error = self.error[copies]
        return {"error": error.mean(axis=-1), "guess": self.guess[copies].copy(), "user_reward": -error}

    def best_actions(self, rows):
        return self.level[rows]


def metrics(scenario):
    measured = {"reward": REWARD, "error": Measured("error")}
    return TaskMetrics(measured, columns={"error": True}, loss="error", action="guess")


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    parts = {"view": make_view, "scorer": ToyScorer, "metrics": metrics, "picture": None}
    monkeypatch.setitem(
        TASKS, "toy", Task(name="toy", presets={}, keys=("level",), row_forms={None: "rows"}, **parts)
    )


@pytest.mark.parametrize("form", ["dict", "flat", "rows"])
def test_the_single_and_the_vector_form_agree(form):
    check_env(gym.make("DPS-v0", observation=form, **TOY).unwrapped, skip_render_check=True)
    steps = []
    for mode in ("sync", "vector_entry_point"):
        envs = gym.make_vec("DPS-v0", 2, mode, observation=form, **TOY)
        envs.reset(seed=0)
        steps.append([envs.step(np.full((2, 3), 5.0))[1] for _ in range(6)])
    np.testing.assert_array_equal(*steps)
    assert -1 < steps[0][0][0] < 0  # so the guess was clipped to 1


def test_each_agent_has_a_slot_with_its_own_reward():
    pytest.importorskip("stable_baselines3")
    from dps_env.adapters.sb3 import DPSAgentVecEnv

    own, team = (DPSAgentVecEnv("DPS-v0", 2, agent_reward=kind, **TOY) for kind in ("own", "team"))
    assert own.action_space == gym.spaces.Box(-1, 1, (1,))
    own.seed(0), team.seed(0)
    levels, _ = own.reset(), team.reset()
    errors = np.linspace(0, 0.5, 6)
    np.testing.assert_allclose(own.step(levels - errors[:, None])[1], -errors, atol=1e-6)
    np.testing.assert_allclose(team.step(levels - errors[:, None])[1], [-0.1] * 3 + [-0.4] * 3, atol=1e-6)


def test_pettingzoo_takes_it():
    test = pytest.importorskip("pettingzoo.test")
    from dps_env.adapters.pettingzoo import parallel_env

    test.parallel_api_test(env := parallel_env("DPS-v0", **TOY))
    seen, _ = env.reset(seed=0)
    rewards = env.step({agent: own["level"] - (agent == "user_1") for agent, own in seen.items()})[1]
    assert rewards == pytest.approx({"user_0": 0, "user_1": -1, "user_2": 0})


def test_evaluate_scores_it():
    result = evaluate({"right": lambda seen: seen["level"], "low": lambda seen: seen["level"] - 0.25}, **TOY)
    assert result.difference("low", "right").mean == pytest.approx(0.25)
    assert "0.25" in str(result)
    with pytest.raises(InputError, match="NaN"):
        evaluate(lambda seen: seen["level"] * np.nan, **TOY)


def test_evaluate_plays_a_model_that_all_agents_share():
    sb3 = pytest.importorskip("stable_baselines3")
    from dps_env.adapters.sb3 import DPSAgentVecEnv

    model = sb3.SAC("MlpPolicy", envs := DPSAgentVecEnv("DPS-v0", **TOY), buffer_size=10, seed=0)
    seen, rewards = envs.reset(), []
    for _ in range(4):
        seen, reward, *_ = envs.step(model.predict(seen, deterministic=True)[0])
        rewards.append(reward)
    assert evaluate(model, episodes=1, **TOY).mean("SAC").mean == pytest.approx(-np.mean(rewards))


def test_a_setting_of_another_task_is_warned_of():
    with pytest.warns(UserWarning, match="wake_energy_j has no effect without task='sleep'"):
        gym.make("DPS-v0", wake_energy_j=1, **TOY)
