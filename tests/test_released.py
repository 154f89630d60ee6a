"""What users have published or stored must not move.

These values pin behaviour, and other tests show that it is right. If one changes, give the environment
a new id, or migrate the stored format; do not edit the value. Version 0.1.0 wrote all of `released/files`,
and `released/examples` holds its examples, unchanged. `released/0.2.0` has the same of that version.
"""

import importlib
import json
import math
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from dps_env import evaluate, sweep
from dps_env.scenario import load_scenario
from dps_env.world import World

FILES = Path(__file__).parent / "released" / "files"
EXAMPLES = FILES.with_name("examples")
SECOND = FILES.with_name("0.2.0")

MEAN_REWARDS = {
    "DPS-v0": -42.0563,
    "DPS-TwoCell-v0": -0.5542,
    "DPS-Clustered-v0": -20.7282,
    "DPS-Handover-v0": -42.1359,
    "DPS-Margin-v0": -39.3703,
    "DPS-HetNet-v0": -17.1599,
    "DPS-Urban-v0": -40.4657,
}


def mean_reward(env):
    """Over the episode of seed 0, with the users dealt to the BSs in turn."""
    scenario = env.unwrapped.scenario
    env.reset(seed=0)
    action = np.arange(scenario.num_users) % scenario.num_bs
    return np.mean([env.step(action)[1] for _ in range(scenario.num_frames)])


@pytest.mark.parametrize("env_id", MEAN_REWARDS)
def test_a_seed_keeps_its_rewards(env_id):
    env = gym.make(env_id, num_frames=5)
    slack_db = 0.01 if env.unwrapped.scenario.objective == "margin" else 1e-4
    assert mean_reward(env) == pytest.approx(MEAN_REWARDS[env_id], abs=slack_db)


def test_a_recording_of_version_1_replays():
    env = gym.make("DPS-v0", channels=FILES / "recording-v1.npz")
    assert mean_reward(env) == pytest.approx(-0.6611, abs=1e-4)


@pytest.mark.parametrize("form", ["dict", "flat"])
@pytest.mark.parametrize("env_id", MEAN_REWARDS)
def test_a_seed_keeps_its_observations(env_id, form):
    """The last one of the episode: its first ten users, or evenly spaced entries of the flat form."""
    env = gym.make(env_id, num_frames=5, observation=form)
    env.reset(seed=0)
    for _ in range(5):
        last = env.step(np.arange(len(env.action_space)) % env.action_space.nvec)[0]
    with np.load(FILES / "observations.npz") as file:
        pinned = {name.split("/")[1]: file[name] for name in file if name.startswith(f"{env_id}/")}
    flat = pinned.pop("flat")
    if form == "flat":
        seen, pinned = {"flat": last[:: 1 + len(last) // 1000]}, {"flat": flat}
    else:
        seen = {key: value[:10] for key, value in last.items()}
    assert seen.keys() == pinned.keys()
    for key, value in pinned.items():
        np.testing.assert_allclose(seen[key], value, rtol=1e-5, atol=1e-4, strict=True)


def test_a_recording_with_traffic_replays():
    env = gym.make("DPS-v0", channels=SECOND / "recording-traffic.npz")
    env.reset(seed=0)
    steps = [env.step([1, 0, 1, 0, 1, 0, 1]) for _ in range(4)]
    assert [step[1] for step in steps] == pytest.approx([-0.24294, -0.33874, -0.35182, -0.45714], abs=1e-4)
    assert [step[-1]["present"] for step in steps] == [3, 2, 1, 0]


@pytest.mark.parametrize(
    ("env_id", "view"),
    [
        *product(["DPS-Reports-v0", "DPS-City-v0"], ["dict", "flat", "ranked"]),
        *product(["DPS-Sleep-v0"], ["dict", "flat", "rows", "discrete"]),
    ],
)
def test_a_seed_keeps_what_each_view_shows(env_id, view):
    """The rewards, and evenly spaced entries of the last observation and info."""
    form = {"action": view, "observation": "rows"} if view == "discrete" else {"observation": view}
    env, rewards = gym.make(env_id, num_frames=5, **form), []
    env.reset(seed=0)
    shape, options = (
        env.action_space.shape,
        getattr(env.action_space, "nvec", 128 if view == "discrete" else 2),
    )
    for frame in range(5):
        last, reward, _, _, info = env.step(
            37 * (frame + np.arange(math.prod(shape))).reshape(shape) % options
        )
        rewards.append(reward)
    shown = {"reward": rewards, "spaces": gym.spaces.flatdim(env.observation_space)}
    shown |= (
        last | {f"info {key}": value for key, value in info.items()} if view == "dict" else {"vector": last}
    )
    with np.load(SECOND / "views.npz") as file:
        pinned = {name.split("/")[2]: file[name] for name in file if name.startswith(f"{env_id}/{view}/")}
    assert len(pinned) > 2
    for key, value in pinned.items():
        entries = np.ravel(shown[key])
        assert entries.dtype == value.dtype, key
        np.testing.assert_allclose(
            entries[:: 1 + len(entries) // 300], value, rtol=1e-4, atol=1e-4, err_msg=key
        )


def test_a_scenario_file_of_version_1_gives_the_same_episode():
    env = gym.make("DPS-v0", scenario=FILES / "scenario-v1.toml")
    assert mean_reward(env) == pytest.approx(-8.1249, abs=1e-4)


def test_a_stored_spec_makes_the_same_environment():
    env = gym.make(EnvSpec.from_json((FILES / "spec-v1.json").read_text()))
    assert np.isnan(env.reset(seed=0)[1]["regret_db"])
    assert mean_reward(env) == pytest.approx(-42.9594, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "env_id", "reward"),
    [
        ("shipped-weights-v1", "DPS-Handover-v0", -1.1130),
        ("shipped-weights-v1", "DPS-HetNet-v0", -4.0039),
        ("weights-v1", "DPS-Handover-v0", -3.8679),
    ],
)
def test_weights_of_version_1_play_as_they_did(name, env_id, reward):
    result = evaluate(
        {"pinned": f"learned(weights={str(FILES / f'{name}.npz')!r})"}, env_id, 3, num_frames=10
    )
    assert result.mean("pinned", "reward").mean == pytest.approx(reward, abs=0.01)


@pytest.fixture(autouse=True)
def rounding_as_pinned(request):
    """The sleep preset draws 48 trial points to within rounding. Where that rounds up, so did the release."""
    if "sleep" in request.node.name.lower():
        area = World(load_scenario("DPS-Sleep-v0")).layout.area
        if math.ceil(28 * 1.2 * area._box_m2 / area.size_m2) != 48:
            pytest.skip("This build of NumPy gives other episodes than the one that made the pins.")


@pytest.fixture
def copied_files(tmp_path, monkeypatch):
    for folder in (FILES, SECOND):
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("policy", "env_id", "reward", "needs"),
    [
        ("learned(weights='weights-v2.npz')", "DPS-v0", -0.1479, "numpy"),
        ("learned(weights='sleep-weights-v1.npz')", "DPS-Sleep-v0", -0.3874, "numpy"),
        ("user-model.zip", "DPS-v0", -31.1754, "stable_baselines3"),
    ],
)
def test_what_the_second_release_trained_plays_as_it_did(copied_files, policy, env_id, reward, needs):
    pytest.importorskip(needs)
    result = evaluate(policy, env_id, 3, num_frames=10, references=False)
    assert result.mean(policy, "reward").mean == pytest.approx(reward, abs=0.001)


def test_a_half_finished_sleep_folder_resumes(copied_files):
    expected, counts = json.loads(Path("finished.json").read_text())["sleep"], []
    own = list(expected)[:3]
    resumed = evaluate(
        own, "DPS-Sleep-v0", 4, out="sleep", progress=lambda n, _: counts.append(n), num_frames=5
    )
    assert counts[0] == 2
    for name, rewards in expected.items():
        np.testing.assert_allclose(resumed.per_episode(name, "reward"), rewards, atol=1e-4)


def test_a_half_finished_sweep_resumes(copied_files):
    pytest.importorskip("stable_baselines3")
    expected, counts = json.loads(Path("finished.json").read_text())["sweep"], []
    settings = {"vary": "num_users=4,6", "out": "sweep", "num_frames": 5}
    resumed = sweep(list(expected), "DPS-Reports-v0", 2, progress=lambda n, _: counts.append(n), **settings)
    assert counts[0] == 2
    for name, rewards in expected.items():
        np.testing.assert_allclose(resumed.curve(name, "reward")[:, 0], rewards, atol=1e-4)
        np.testing.assert_allclose(-resumed.curve(name, "loss_db")[:, 0], rewards, atol=1e-4)


@pytest.mark.parametrize(
    ("folder", "env_id", "policies"),
    [
        (
            "bench-v1",
            "DPS-Handover-v0",
            ["channel", "load_aware", "hindsight", "learned(weights='weights-v1.npz')"],
        ),
        ("bench-default-v1", "DPS-v0", None),
    ],
)
def test_a_half_finished_folder_resumes(copied_files, folder, env_id, policies):
    counts = []
    resumed = evaluate(policies, env_id, 4, out=folder, progress=lambda n, _: counts.append(n), num_frames=5)
    expected = json.loads(Path(f"{folder}-finished.json").read_text())
    if "learned" in expected:
        # Its shipped weights have changed, so it alone plays again: 14 of the 16 stored results remain.
        expected["learned"] = evaluate("learned", env_id, 4, num_frames=5).per_episode("learned", "reward")
    assert counts[0] == (1 if "learned" in expected else 2)
    for name, rewards in expected.items():
        np.testing.assert_allclose(resumed.per_episode(name, "reward"), rewards, atol=1e-4)


def test_a_minari_dataset_opens_and_replays(monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(FILES / "minari"))
    dataset = minari.load_dataset("pinned-v0")
    env = dataset.recover_environment()
    env.reset(seed=1_000_000)
    rewards = [env.step(action)[1] for action in dataset[0].actions]
    np.testing.assert_allclose(rewards, dataset[0].rewards, atol=1e-4)


SMALL_NETWORK = "--env DPS-TwoCell-v0 --steps 64 --episodes 4 --frames 4 --width 4 --layers 1"
SHORT_VALIDATION = "--validation-episodes 2 --set num_frames=2"


@pytest.mark.parametrize(
    ("command", "needs", "says"),
    [
        ("quickstart.py", "numpy", "Mean regret over 200 frames"),
        ("own_policy.py", "numpy", "Smoothing gains"),
        ("train_sb3.py --steps 1", "sb3_contrib", "Saved."),
        (f"train_ppo.py {SMALL_NETWORK} {SHORT_VALIDATION}", "torch", "Play it with"),
        (
            f"train_imitation.py --out training-v1 {SMALL_NETWORK} {SHORT_VALIDATION}",
            "torch",
            "Resuming after 32",
        ),
        ("../0.2.0/examples/train_sb3.py --steps 1", "stable_baselines3", "Saved after"),
        ("../0.2.0/examples/train_sleep.py --rounds 1 --width 4", "torch", "Play it with"),
        *(
            (
                f"../0.2.0/examples/train_{method}.py {SMALL_NETWORK} {SHORT_VALIDATION}",
                "torch",
                "Play it with",
            )
            for method in ("counterfactual", "imitation", "ppo")
        ),
    ],
    ids=lambda value: value.split()[0],
)
def test_the_released_examples_run(copied_files, command, needs, says):
    pytest.importorskip(needs)
    script, *options = command.split()
    run = subprocess.run([sys.executable, EXAMPLES / script, *options], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert says in run.stdout + run.stderr


@pytest.mark.parametrize(
    ("module", "name", "needs"),
    [
        ("dps_env.envs.sb3", "DPSVecEnv", "stable_baselines3"),
        ("dps_env.envs.multi_agent", "parallel_env", "pettingzoo"),
        ("dps_env.envs.wrappers", "PadResetInfo", "gymnasium"),
        ("dps_env.evaluation.results", "Evaluation", "gymnasium"),
        ("dps_env.evaluation.statistics", "Estimate", "gymnasium"),
        ("dps_env.envs.single", "DPSEnv", "gymnasium"),
        ("dps_env.envs.vector", "DPSVectorEnv", "gymnasium"),
        ("dps_env.adapters.sb3", "DPSUserVecEnv", "stable_baselines3"),
        ("baselines.learned", "Learned", "gymnasium"),
        ("baselines.learned.features", "make_graph", "gymnasium"),
        ("baselines.learned.training", "Run", "torch"),
        ("baselines.sleep.network", "describe", "gymnasium"),
        ("dps_env.errors", "MissingExtraError", "gymnasium"),
    ],
)
def test_a_released_import_path_gives_the_same_object(module, name, needs):
    pytest.importorskip(needs)
    found = getattr(importlib.import_module(module), name)
    assert found is getattr(sys.modules[found.__module__], name)
