"""Actions, observations, rewards and errors of the single environment."""

import doctest
import importlib
import subprocess
import sys
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given
from hypothesis import strategies as st

from dps_env import ConvergenceWarning, InputError, solve
from dps_env.envs.views import make_view
from dps_env.scenario import OBSERVATION_KEYS
from dps_env.world.frames import GAIN_FLOOR_DB


def started(env_id="DPS-v0", seed=0, **settings):
    env = gym.make(env_id, **settings).unwrapped
    return env, env.reset(seed=seed)[0]


def channels(env, steps, seed):
    rng, seen = np.random.default_rng(seed), []
    for _ in range(steps):
        seen.append(env.problem.channel)
        env.step(rng.integers(env.scenario.num_bs, size=env.scenario.num_users))
    return np.array(seen)


def test_frames_depend_on_the_seed_alone(monkeypatch):
    expected = channels(started(csi_delay=2)[0], 10, seed=0)
    monkeypatch.setattr("dps_env.envs.blocks.MAX_BLOCK_FRAMES", 3)
    np.testing.assert_array_equal(channels(started(num_frames=10, reward="power")[0], 10, seed=1), expected)
    assert not np.allclose(channels(started(seed=1)[0], 10, seed=0), expected)


def test_resets_without_a_seed_stay_clear_of_the_evaluation_seeds():
    env, first = started(num_frames=3)
    second = env.reset()[0]
    assert env.episode_seed >= 1_000_000
    assert not data_equivalence(first, second)
    env.step(env.oracle_action())
    assert data_equivalence(env.reset(seed=env.episode_seed)[0], second, exact=True)


def test_the_observation_describes_the_frame():
    noise_w = np.linspace(0.01, 0.1, 10)
    env, observation = started(noise_w=noise_w)
    channel = env.problem.channel
    norm = np.linalg.norm(channel, axis=-1)
    np.testing.assert_allclose(observation["gain_db"], 10 * np.log10(norm**2 / noise_w[:, None]), atol=1e-4)
    mean_gain = 4 * (np.maximum(observation["distance_m"], 10) / 200) ** -4 / noise_w[:, None]
    np.testing.assert_allclose(observation["mean_gain_db"], 10 * np.log10(mean_gain), atol=1e-4)
    direction = observation["channel"][..., :4] + 1j * observation["channel"][..., 4:]
    np.testing.assert_allclose(direction, channel / norm[..., None], atol=1e-6)
    np.testing.assert_array_equal(observation["serving"], np.eye(7)[observation["distance_m"].argmin(axis=1)])
    assert observation["action_mask"].dtype == np.int8


def test_a_delay_shows_old_fading_while_beams_use_the_new():
    (late, seen_late), (prompt, seen_prompt) = started(csi_delay=2), started()
    views = []
    for _ in range(5):
        views.append((seen_late["channel"], seen_prompt["channel"]))
        seen_late, reward_late, *_ = late.step(np.arange(10) % 7)
        seen_prompt, reward_prompt, *_ = prompt.step(np.arange(10) % 7)
        assert reward_late == reward_prompt
    for frame in range(3):
        np.testing.assert_allclose(views[frame + 2][0], views[frame][1], atol=1e-6)
        assert not np.allclose(*views[frame], atol=0.1)


@given(st.lists(st.sampled_from(OBSERVATION_KEYS), min_size=1, unique=True))
def test_observation_options_keep_the_space_in_step(keys):
    (full, _), (part, _), (flat, _) = (
        started(num_frames=2, **options)
        for options in ({}, {"observe": keys}, {"observe": keys, "observation": "flat"})
    )
    everything, some, vector = (env.step(np.arange(10) % 7)[0] for env in (full, part, flat))
    assert data_equivalence(some, {key: everything[key] for key in keys}, exact=True)
    np.testing.assert_array_equal(vector, make_view(flat.world, flat.scenario).observation(everything))
    assert some in part.observation_space
    assert vector in flat.observation_space


@pytest.mark.parametrize("observation", ["dict", "flat"])
@pytest.mark.parametrize(
    "settings",
    [
        {"noise_w": 1e-15, "min_distance_m": 1e-3, "shadowing_db": 30},
        {"noise_w": 1e30, "site_distance_m": 1e7, "speed_mps": 1e4},
        {"num_users": 1, "num_bs": 2, "num_antennas": 1},
        {"num_users": 3, "num_bs": 1},
    ],
)
@pytest.mark.filterwarnings("ignore::dps_env.ConvergenceWarning")
def test_extreme_scenarios_stay_inside_the_space(settings, observation):
    env, seen = started(num_frames=30, observation=observation, **settings)
    env.action_space.seed(0)
    for _ in range(30):
        assert seen in env.observation_space
        seen, reward, *_ = env.step(env.action_space.sample())
        assert -np.inf < reward <= 0


def test_a_bs_outside_the_cluster_falls_back_to_the_serving_or_the_nearest():
    env, observation = started(clustering="nearest", cluster_size=2, speed_mps=300)
    kept = moved = 0
    for _ in range(50):
        order, before = observation["distance_m"].argsort(axis=1), env.serving
        assert (env.action_masks() == observation["action_mask"].ravel()).all()
        may_stay = observation["action_mask"][np.arange(10), before] == 1
        observation, _, _, _, info = env.step(order[:, -1])
        assert info["association"].tolist() == np.where(may_stay, before, order[:, 0]).tolist()
        assert (info["invalid_actions"], info["handovers"]) == (10, (~may_stay).sum())
        kept, moved = kept + (may_stay & (before != order[:, 0])).sum(), moved + (~may_stay).sum()
    assert min(kept, moved) > 0


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([0] * 9, "shape"),
        (np.zeros((1, 10), int), "shape"),
        (None, "shape"),
        ([[0], [0, 1]], "shape"),
        ([0.5] + [0] * 9, "whole numbers"),
        ([np.nan] + [0] * 9, "whole numbers"),
        (["0"] * 10, "whole numbers"),
        ([True] * 10, "whole numbers"),
        ([1] * 9 + [7], "holds 7"),
        ([1] * 9 + [-1], "holds -1"),
        ([1] * 9 + [np.inf], "holds inf"),
        (np.full(10, 2**64 - 1, np.uint64), "0 to 6"),
    ],
)
def test_a_bad_action_raises_and_changes_nothing(action, message):
    (env, _), (untouched, _) = started(num_frames=2), started(num_frames=2)
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert data_equivalence(env.step(np.full(10, 3.0)), untouched.step([3] * 10), exact=True)


def test_step_needs_a_running_episode():
    env = gym.make("DPS-v0", num_frames=1).unwrapped
    for call in (lambda: env.step([0] * 10), env.oracle_action, env.action_masks, lambda: env.problem):
        with pytest.raises(ResetNeeded, match="no episode yet"):
            call()
    env.reset()
    env.step([0] * 10)
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step([0] * 10)


def test_the_power_reward_does_without_the_oracle():
    (env, _), (scored, _) = started(reward="power", handover_cost_db=2), started()
    assert env.oracle_action().tolist() == scored.oracle_action().tolist()
    _, reward, _, _, info = env.step([0] * 10)
    assert reward == -(scored.step([0] * 10)[4]["cost_db"] + 2 * info["handovers"])
    assert not [key for key in info if "oracle" in key or "regret" in key]


def test_the_gap_at_the_node_limit_reaches_the_info():
    env, _ = started("DPS-Margin-v0", node_limit=1, num_frames=10)
    with pytest.warns(ConvergenceWarning, match="oracle_gap_db"):
        steps = [(env.problem, env.step(env.oracle_action())[4]) for _ in range(10)]
    assert max(info["oracle_gap_db"] for _, info in steps) > 0.01
    for problem, info in steps:
        assert info["oracle_cost_db"] - info["oracle_gap_db"] <= solve(problem, "margin").cost_db + 1e-6


class ComingAndGoing:
    """Nobody in frame 1, only user 0 in frame 2, and everybody otherwise."""

    def __init__(self, scenario, layout, rng):
        self.position_m, self.frame = layout.area.sample(rng, scenario.num_users), 0

    def move(self, count):
        position_m = np.tile(self.position_m, (count, 1, 1))
        frames = self.frame + np.arange(count)
        position_m[frames == 1], position_m[frames == 2, 1:] = np.nan, np.nan
        self.frame += count
        return position_m, np.zeros(position_m.shape[:2])


@pytest.mark.parametrize("objective", ["sum_power", "margin"])
def test_users_out_of_coverage(objective):
    env, _ = started(mobility=f"{__file__}:ComingAndGoing", num_users=3, objective=objective, num_frames=4)
    observation = env.step([0, 0, 0])[0]
    assert observation in env.observation_space
    assert not observation["action_mask"].any()
    assert (observation["gain_db"] == GAIN_FLOOR_DB).all()
    assert solve(env.problem).association.tolist() == [-1] * 3
    _, reward, _, _, info = env.step([1, 1, 1])
    assert (reward, info["cost_db"], info["uncovered"], info["invalid_actions"]) == (0, 0, 3, 0)
    observation, _, _, _, info = env.step([2, 2, 2])
    assert (info["association"].tolist(), info["handovers"], info["uncovered"]) == ([2, -1, -1], 0, 2)
    assert info["oracle_action"] in env.action_space
    assert observation["serving"].sum(axis=1).tolist() == [1, 0, 0]


def test_settings_reach_the_episode_and_the_mobility():
    env, _ = started(num_frames=300, site_distance_m=2000)
    steps = [env.step([0] * 10) for _ in range(300)]
    assert [step[3] for step in steps] == [False] * 299 + [True]
    assert np.mean([step[0]["distance_m"].min(axis=1) for step in steps]) > 400


def test_a_file_overrides_the_preset_and_keywords_override_both(tmp_path):
    (tmp_path / "s.toml").write_text("csi_delay = 5\nnum_users = 3\n")
    scenario = gym.make("DPS-Handover-v0", scenario=tmp_path / "s.toml", num_users=4).unwrapped.scenario
    assert (scenario.frame_s, scenario.csi_delay, scenario.num_users) == (0.01, 5, 4)


@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_misspelt_settings_are_refused():
    with pytest.raises(InputError, match="Did you mean 'num_users'"):
        gym.make("DPS-v0", num_user=3)
    with pytest.raises(InputError, match="Did you mean 'rgb_array'"):
        gym.make("DPS-v0", render_mode="rgb_aray")


def test_a_long_episode_holds_no_more_memory_as_it_goes():
    env, _ = started(num_frames=10**6, render_mode="rgb_array")
    action, held = np.arange(10) % 7, []
    tracemalloc.start()
    for _ in range(3):
        for _ in range(1280):
            env.step(action)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[1] < 20_000


def test_heavy_packages_load_only_when_needed():
    code = """
import sys, gymnasium, dps_env
def loaded(*names): return [name for name in names if name in sys.modules]
assert not loaded("numba", "scipy", "cvxpy", "matplotlib", "torch", "baselines")
env = gymnasium.make("DPS-v0", render_mode="rgb_array"); env.reset(); env.step([0] * 10)
assert not loaded("cvxpy", "matplotlib", "torch", "baselines")
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("module", ["envs.single", "envs.vector", "solver.dispatch"])
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"dps_env.{module}"))
    assert (failed, attempted > 0) == (0, True)
