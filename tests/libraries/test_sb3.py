import copy
import json
import runpy
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

import dps_env
from dps_env.cli import app

pytest.importorskip("sb3_contrib")

import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecCheckNan, VecNormalize

from dps_env.adapters.sb3 import DPSAgentVecEnv, DPSUserVecEnv, DPSVecEnv

SMALL = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0, "device": "cpu"}


def assert_same(ours, theirs):
    assert type(ours) is type(theirs) or isinstance(ours, dict)
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys()
        for key in ours.keys() - {"t"}:  # the wall clock
            assert_same(ours[key], theirs[key])
    elif isinstance(ours, list | tuple):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def weights(model):
    return torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach().clone()


def invalid_actions_while_learning(model):
    counts = []

    def count(variables, _):
        counts.extend(info["invalid_actions"] for info in variables["infos"])
        return True

    model.learn(64, callback=count)
    assert len(counts) >= 64
    return sum(counts)


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        ("DPS-v0", {}),
        ("DPS-Clustered-v0", {"observation": "flat"}),
        ("DPS-Handover-v0", {"reward": "power", "observe": ["gain_db", "serving"]}),
        ("DPS-TwoCell-v0", {"objective": "margin", "num_frames": 1}),
        ("DPS-Reports-v0", {"observation": "ranked"}),
        ("DPS-Sleep-v0", {"observation": "rows"}),
    ],
)
def test_vec_env_equals_dummy_vec_env(env_id, settings):
    settings = {"num_frames": 4} | settings
    ours, theirs = DPSVecEnv(env_id, 3, **settings), make_vec_env(env_id, 3, env_kwargs=settings)
    assert isinstance(theirs, DummyVecEnv)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    assert ours.seed(7) == theirs.seed(7)
    ours.action_space.seed(0)
    for _ in range(2):  # the second reset has no seed, and comes in mid-episode
        assert_same(ours.reset(), theirs.reset())
        for _ in range(10):
            assert_same(get_action_masks(ours), get_action_masks(theirs))
            assert_same(ours.env_method("oracle_action"), theirs.env_method("oracle_action"))
            assert ours.get_attr("episode_seed") == theirs.get_attr("episode_seed")
            actions = np.stack([ours.action_space.sample() for _ in range(3)])
            assert_same(ours.step(actions), theirs.step(actions))


def test_training_gives_the_same_model_and_log_on_both():
    settings = {"observation": "flat", "num_frames": 10}
    ours = PPO("MlpPolicy", DPSVecEnv("DPS-v0", 2, **settings), **SMALL).learn(128)
    theirs = PPO("MlpPolicy", make_vec_env("DPS-v0", 2, env_kwargs=settings), **SMALL).learn(128)
    assert torch.equal(weights(ours), weights(theirs))
    assert len(ours.ep_info_buffer) == 12
    assert_same(list(ours.ep_info_buffer), list(theirs.ep_info_buffer))


@pytest.mark.parametrize(("policy", "form"), [("MlpPolicy", "flat"), ("MultiInputPolicy", "dict")])
def test_plain_ppo_learns_on_the_plain_environment(policy, form):
    model = PPO(policy, gym.make("DPS-v0", observation=form), **SMALL)
    before = weights(model)
    after = weights(model.learn(64))
    assert after.isfinite().all()
    assert not torch.equal(before, after)


@pytest.mark.parametrize(("policy", "form"), [("MlpPolicy", "flat"), ("MultiInputPolicy", "dict")])
@pytest.mark.parametrize("make", [gym.make, lambda env_id, **settings: DPSVecEnv(env_id, 2, **settings)])
def test_only_maskable_ppo_never_takes_an_invalid_action(make, policy, form):
    env = make("DPS-Clustered-v0", observation=form, num_frames=10)
    assert invalid_actions_while_learning(MaskablePPO(policy, env, **SMALL)) == 0
    assert invalid_actions_while_learning(PPO(policy, env, **SMALL)) > 0


@pytest.mark.filterwarnings("error")
def test_sb3_checker_passes_both_forms_and_is_silent_on_the_flat_one():
    check_env(gym.make("DPS-v0", observation="flat"))
    check_env(gym.make("DPS-v0"), warn=False)


def test_evaluate_policy_reports_raw_returns_through_wrappers():
    settings = {"observation": "flat", "num_frames": 10}
    envs = DPSVecEnv("DPS-v0", 3, **settings)
    model = PPO("MlpPolicy", envs, **SMALL)
    wrapped = VecCheckNan(VecNormalize(envs, norm_obs=False), raise_exception=True)
    wrapped.seed(5)
    with warnings.catch_warnings(action="error"):
        mean_return, _ = evaluate_policy(model, wrapped, n_eval_episodes=3)
    result = dps_env.evaluate({"model": model}, episodes=3, seed=5, **settings)
    assert mean_return / 10 == pytest.approx(result.mean("model", "reward").mean)


def test_images_are_those_of_single_environments():
    ours, theirs = DPSVecEnv("DPS-TwoCell-v0", 2), make_vec_env("DPS-TwoCell-v0", 2)
    for envs in (ours, theirs):
        envs.seed(0)
        envs.reset()
        envs.step(np.zeros((2, 4), dtype=int))
    images = ours.get_images()
    assert_same(images, theirs.get_images())
    assert not np.array_equal(*images)
    assert ours.render().size == 2 * images[0].size
    ours.close()
    theirs.close()


def test_attributes_follow_the_indices():
    envs = DPSVecEnv("dps_env:DPS-Clustered-v0", 3, num_users=5)
    envs.seed(10)
    envs.reset()
    assert envs.get_attr("episode_seed", [2, 0]) == [12, 10]
    assert envs.get_attr("scenario", 1)[0].num_users == 5
    assert_same(envs.get_attr("action_masks", 2)[0](), envs.env_method("action_masks")[2])
    assert not envs.has_attr("nothing")
    with pytest.raises(AttributeError, match="read-only"):
        envs.set_attr("num_users", 3)
    with pytest.raises(AttributeError, match="They have: action_masks"):
        envs.env_method("nothing")


def test_a_refused_action_changes_nothing():
    envs = DPSVecEnv("DPS-TwoCell-v0", 2, num_frames=1)
    envs.reset()
    untouched, actions = copy.deepcopy(envs), np.ones((2, 4), dtype=int)
    with pytest.raises(dps_env.InputError, match="from 0 to 1"):
        envs.step(2 * actions)
    assert_same(envs.step(actions), untouched.step(actions))


def test_each_user_s_slot_is_its_part_of_the_joined_rows():
    settings = {"num_frames": 3, "clustering": "nearest", "cluster_size": 2}
    slots, joined = (
        DPSUserVecEnv("DPS-v0", 2, **settings),
        DPSVecEnv("DPS-v0", 2, observation="ranked", **settings),
    )
    slots.seed(5), joined.seed(5)
    assert_same(slots.reset(), joined.reset().reshape(20, -1))
    for step in range(7):
        assert_same(get_action_masks(slots), get_action_masks(joined).reshape(20, 3))
        assert slots.env_method("oracle_action") == np.ravel(joined.env_method("oracle_action")).tolist()
        ranks = (np.arange(20) + step) % 3
        (rows, rewards, dones, infos), whole = slots.step(ranks), joined.step(ranks.reshape(2, 10))
        assert_same(
            (rows, rewards, dones), (whole[0].reshape(20, -1), whole[1].repeat(10), whole[2].repeat(10))
        )
        own, team = infos[13], whole[3][1]
        assert (own["association"], own["regret_db"]) == (team["association"][3], team["regret_db"])
        if dones[0]:
            assert_same(own["terminal_observation"], team["terminal_observation"].reshape(10, -1)[3])
            assert_same(own["episode"], team["episode"])


@pytest.mark.parametrize("make", [DPSVecEnv, DPSUserVecEnv])
def test_options_apply_from_the_next_episode(make):
    envs = make("DPS-v0", 2, num_frames=2)
    envs.reset()
    envs.set_options({"sinr_target_db": 0})
    for target_db in (10, 0):
        envs.step(np.stack(envs.env_method("oracle_action")))
        assert envs.get_attr("scenario")[-1].sinr_target_db == target_db
    assert np.max(envs.step(np.stack(envs.env_method("oracle_action")))[3][0]["sinr_db"]) < 1e-3
    envs.set_options([{"sinr_target_db": slot} for slot in range(envs.num_envs)])
    with pytest.raises(dps_env.InputError, match="share their settings"):
        envs.reset()


@pytest.mark.parametrize(
    ("env_id", "algorithm", "steps", "rival"),
    [
        ("DPS-v0", "ppo", 60_000, "channel"),
        ("DPS-v0", "dqn", 20_000, "random"),
        ("DPS-Sleep-v0", "dqn", 6_000, "random"),
    ],
)
def test_the_example_saves_a_model_that_bench_plays(tmp_path, monkeypatch, env_id, algorithm, steps, rival):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        sys, "argv", f"train_sb3.py --env {env_id} --algorithm {algorithm} --steps {steps}".split()
    )
    try:
        runpy.run_path(str(Path(__file__).parents[2] / "examples" / "train_sb3.py"), run_name="__main__")
    finally:
        dps_env.set_num_threads(None)
    command = f"bench --env {env_id} --policy model.zip --policy {rival} --set num_frames=4 --json"
    scores = json.loads(CliRunner().invoke(app, f"{command} --episodes 40 --jobs 1").stdout)["policies"]
    assert scores["model.zip"]["reward"] > scores[rival]["reward"]


@pytest.mark.parametrize("form", ["rows", "flat", "dict"])
def test_a_network_that_all_bss_share_trains_and_is_scored(form):
    envs = DPSAgentVecEnv("DPS-Sleep-v0", 2, observation=form, num_frames=5)
    network = "MultiInputPolicy" if form == "dict" else "MlpPolicy"
    model = PPO(network, envs, n_steps=8, batch_size=112, n_epochs=1, seed=0).learn(1)
    envs.seed(0)
    seen, rewards = envs.reset(), []
    for _ in range(5):
        seen, reward, *_ = envs.step(model.predict(seen, deterministic=True)[0])
        rewards.append(reward[::7])
    result = dps_env.evaluate(model, "DPS-Sleep-v0", 2, num_frames=5, references=False)
    np.testing.assert_allclose(result.per_episode("PPO", "reward"), np.mean(rewards, axis=0), rtol=1e-5)
    del model.action_space.dps_form  # as a model that version 0.2.0 trained through PettingZoo
    assert dps_env.evaluate(model, "DPS-Sleep-v0", 2, num_frames=5, references=False).mean(
        "PPO"
    ) == result.mean("PPO")
