import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from typer.testing import CliRunner

from dps_env import InputError
from dps_env.cli import app
from dps_env.readers import arrays
from dps_env.scenario import PRESETS, load_scenario
from dps_env.world import recording

EXAMPLES = Path(__file__).parents[2] / "examples" / "network"


def run_record(path, env="DPS-v0", **settings):
    assignments = [f"--set={name}={json.dumps(value, default=str)}" for name, value in settings.items()]
    return CliRunner().invoke(app, ["record", "--env", env, "--seed", "7", "--out", str(path), *assignments])


def recorded(path, env="DPS-v0", **settings):
    result = run_record(path, env, **{"num_frames": 6} | settings)
    assert result.exit_code == 0, result.output
    return path


def rewritten(path, **changes):
    with np.load(path) as file:
        arrays = dict(file) | changes
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})
    return path


def played(env, seed):
    history = [env.reset(seed=seed)]
    env.action_space.seed(0)
    for _ in range(env.unwrapped.scenario.num_frames):
        history.append(env.step(env.action_space.sample()))
    return history


def assert_same(first, second):
    np.testing.assert_equal(first, second)
    assert data_equivalence(first[0], second[0], exact=True)


@pytest.mark.parametrize(
    ("env", "settings"),
    [
        *((env, {}) for env, preset in PRESETS.items() if preset.get("task") != "rate"),
        ("DPS-Urban-v0", {"sites": EXAMPLES / "sites.csv", "num_users": 3, "max_power_w": 5}),
        ("DPS-Handover-v0", {"sites": EXAMPLES / "sites.csv", "trace": EXAMPLES / "walks.csv", "frame_s": 5}),
        ("DPS-Clustered-v0", {"trace": EXAMPLES / "crossing.xml", "observation": "flat", "reward": "power"}),
        ("DPS-TwoCell-v0", {"sinr_target_db": [1, 2, 3, 4], "noise_w": [1, 2, 3, 4], "weights": [1, 3]}),
        ("DPS-v0", {"clustering": "nearest", "cluster_size": 2, "shadowing_db": 6, "observe": ["gain_db"]}),
    ],
)
def test_a_replay_equals_the_episode(tmp_path, env, settings):
    path = recorded(tmp_path / "a.npz", env, **settings)
    original = played(gym.make(env, num_frames=6, **settings), seed=7)
    for replay_env in {"DPS-v0", env}:
        assert_same(played(gym.make(replay_env, channels=path), seed=123), original)


def test_a_replay_of_channels_without_positions_in_small_blocks_from_a_map(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "_BLOCK_BYTES", 1000)
    monkeypatch.setattr(arrays, "_MAP_FROM_BYTES", 100)
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(size=(30, 3, 2, 4)).view(complex))
    settings = {"channels": tmp_path / "h.npy", "csi_delay": 2, "num_frames": 12}
    path = recorded(tmp_path / "a.npz", **settings)
    assert_same(played(gym.make("DPS-v0", channels=path), 0), played(gym.make("DPS-v0", **settings), 7))


def test_a_task_without_channels_has_none_to_record(tmp_path):
    result = run_record(tmp_path / "a.npz", "DPS-Rate-v0")
    assert result.exit_code != 0
    assert "makes no channels" in result.stderr
    assert not list(tmp_path.iterdir())


def test_keywords_and_another_id_override_the_recording(tmp_path):
    path = recorded(tmp_path / "a.npz", "DPS-Handover-v0")
    changes = {"csi_delay": 0, "sinr_target_db": 5, "clustering": "three_cell"}
    expected = gym.make("DPS-Handover-v0", num_frames=6, objective="margin", **changes)
    assert_same(played(gym.make("DPS-Margin-v0", channels=path, **changes), 0), played(expected, 7))


def test_a_recording_names_no_code_that_a_replay_runs(tmp_path):
    path = recorded(tmp_path / "a.npz")
    with np.load(path) as file:
        description = json.loads(str(file["description"]))
    description["scenario"]["mobility"] = "gone.py:Model"
    rewritten(path, description=json.dumps(description))
    assert gym.make("DPS-v0", channels=path).unwrapped.scenario.mobility == "random_direction"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dps_recording_version": 2}, "version 2, newer"),
        ({"mean_gain": None}, "mean_gain is missing"),
        ({"description": "{"}, "description is damaged"),
    ],
)
def test_a_newer_or_damaged_recording_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario(channels=rewritten(recorded(tmp_path / "a.npz"), **changes))


def test_a_failed_recording_leaves_the_old_file(tmp_path):
    model = tmp_path / "model.py"
    model.write_text(
        "import numpy as np\n"
        "class Broken:\n"
        "    def __init__(self, scenario, layout, rng): pass\n"
        "    def gain(self, position_m, distance_m):\n"
        "        return np.ones(distance_m.shape) * (1 if len(distance_m) == 1 else np.nan)\n"
    )
    (tmp_path / "out").mkdir()
    path = recorded(tmp_path / "out" / "a.npz")
    before = path.read_bytes()
    for settings, message in [
        ({"path_loss": f"{model}:Broken"}, "must be finite"),
        ({"num_frames": 10**12}, "Lower num_frames"),
        ({"channels": path}, "would replace"),
    ]:
        result = run_record(path, **settings)
        assert result.exit_code == 1
        assert message in result.stderr
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before
