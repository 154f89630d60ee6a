"""What Gymnasium and its users expect of each registered id."""

import copy
import pickle
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from dps_env import solve
from dps_env.envs.agents import row_form
from dps_env.scenario import PRESETS, load_scenario

pytestmark = pytest.mark.parametrize("env_id", PRESETS)


def play(env, steps, seed=0):
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


@pytest.mark.parametrize("observation", ["dict", "flat", "a row for each agent"])
def test_gymnasium_accepts_it(env_id, observation):
    if observation == "a row for each agent":
        observation = row_form(load_scenario(env_id))
    env = gym.make(env_id, num_frames=4, observation=observation).unwrapped
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env, skip_render_check=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_in_mid_episode_goes_on_alike(env_id, clone, short_blocks):
    env = gym.make(env_id, num_frames=9, render_mode="rgb_array")
    env.reset(seed=2**63 + 5)
    play(env, 4)
    twin = clone(env)
    assert data_equivalence(play(env, 5), play(twin, 5), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


def test_the_spec_survives_json(env_id):
    env = gym.make(env_id, num_frames=3, speed_mps=(1, 2), observe=("gain_db",))
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.scenario == env.unwrapped.scenario
    assert data_equivalence(env.reset(seed=1), again.reset(seed=1), exact=True)


def test_record_video(env_id, tmp_path):
    pytest.importorskip("moviepy")
    env = gym.wrappers.RecordVideo(
        gym.make(env_id, num_frames=2, render_mode="rgb_array"), str(tmp_path / "v")
    )
    env.reset(seed=0)
    play(env, 2)
    assert pickle.loads(pickle.dumps(env.unwrapped)).render().shape == env.unwrapped.render().shape
    env.close()
    (video,) = (tmp_path / "v").glob("*.mp4")
    assert video.stat().st_size > 10_000


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_async_copies_equal_local_ones(env_id, context):
    if context == "fork" and sys.platform == "win32":
        pytest.skip("Windows cannot fork")
    make = {"id": f"dps_env:{env_id}", "num_envs": 2, "num_frames": 2}
    local = gym.make_vec(**make, vectorization_mode="sync")
    expected = local.reset(seed=3), play(local, 4)
    remote = gym.make_vec(**make, vectorization_mode="async", vector_kwargs={"context": context})
    try:
        assert data_equivalence((remote.reset(seed=3), play(remote, 4)), expected, exact=True)
    finally:
        remote.close()


def test_the_score_is_that_of_the_public_solver(env_id):
    env = gym.make(env_id, num_frames=6).unwrapped
    if not env.world.has_fading:
        pytest.skip("it has no beams to solve")
    if env.scenario.task == "sleep":
        env.reset(seed=4)
        best = solve(env.problem)
        assert env.step(np.ones(7))[4]["power_w"] == pytest.approx(7 * 260 + best.value)
        return
    (observation, _), size = env.reset(seed=4), env.scenario.serving_bs
    for frame in range(6):
        problem, objective, before = env.problem, env.scenario.objective, env.serving
        order = np.where(observation["action_mask"], -observation["gain_db"], np.inf).argsort(kind="stable")
        action = (env.oracle_action() if frame % 3 == 0 else order[:, :size]).reshape(before.shape)
        observation, reward, terminated, truncated, info = env.step(action)

        best, own = (solve(problem, objective, given, serving_bs=size) for given in (None, action))
        slack_db = 0.01 if objective == "margin" else 1e-5
        assert info["cost_db"] == pytest.approx(own.cost_db, abs=slack_db)
        assert info["oracle_cost_db"] == pytest.approx(best.cost_db, abs=1e-9)
        assert info["regret_db"] == pytest.approx(own.cost_db - best.cost_db, abs=slack_db)
        assert 0 <= info["oracle_gap_db"] <= slack_db
        assert (info["feasible"], info["oracle_feasible"]) == (own.feasible, best.feasible)
        assert info["oracle_action"].tolist() == best.association.ravel().tolist()
        assert info["bs_load"].tolist() == np.bincount(action.ravel(), minlength=problem.num_bs).tolist()
        assert info["power_w"] == pytest.approx(info["bs_power_w"].sum())
        assert info["handovers"] == (action.reshape(-1, size, 1) != before.reshape(-1, 1, size)).all(-1).sum()
        assert info["min_efficiency"] == pytest.approx(np.log2(1 + 10 ** (info["sinr_db"].min() / 10)))
        if objective != "margin":
            np.testing.assert_allclose(info["bs_power_w"], own.bs_power_w, rtol=1e-2)
            np.testing.assert_allclose(info["sinr_db"], own.sinr_db, atol=1e-4)
        assert reward == -(info["regret_db"] + env.scenario.handover_cost_db * info["handovers"])
        assert (terminated, truncated) == (False, frame == 5)
