"""The policy `learned`, and its weights files."""

import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

from baselines.association.learned import Learned, network, network_v1
from baselines.association.learned.features import CHANNEL_FEATURES
from baselines.association.learned.storage import load_weights, save_weights, shipped_weights
from dps_env import GAIN_FLOOR_DB, InputError, evaluate, make_policy, scripting
from dps_env.envs.links import GAIN_CEILING_DB
from dps_env.scenario import PRESETS

SEED = 1_500_000  # neither validation's nor evaluation's
SHIPPED = {
    "sum_power": "DPS-v0",
    "margin": "DPS-Margin-v0",
    "delay": "DPS-Handover-v0",
    "reports": "DPS-Reports-v0",
    "city": "DPS-City-v0",
}


def ready(weights, env):
    policy = Learned(weights)
    policy.reset(env)
    return policy


def first_observation(env_id="DPS-v0", **settings):
    return gym.make(env_id, num_frames=1, reward="power", **settings).reset(seed=SEED)[0]


@pytest.mark.parametrize(
    ("env_id", "settings", "rival", "share"),
    [
        ("DPS-v0", {"num_frames": 5}, "load_aware", 0.1),
        ("DPS-v0", {"num_frames": 2, "num_bs": 19, "num_users": 60, "num_antennas": 12}, "load_aware", 0.2),
        ("DPS-v0", {"num_frames": 5, "weights": [9, 1, 1, 4, 1, 1, 0.2]}, "load_aware", 0.1),
        ("DPS-v0", {"num_frames": 5, "sinr_target_db": [0, 15] * 5}, "load_aware", 0.1),
        ("DPS-HetNet-v0", {"num_frames": 3}, "load_aware", 0.2),
        ("DPS-Handover-v0", {"num_frames": 30}, "stale_oracle", 0.8),
        ("DPS-Reports-v0", {"num_frames": 30}, "pricing", 0.95),
        ("DPS-City-v0", {"num_frames": 4}, "pricing", 1.0),
    ],
)
def test_it_beats_a_strong_rival(env_id, settings, rival, share):
    result = evaluate(["learned", rival], env_id, episodes=20, seed=SEED, **settings)
    assert -result.mean("learned", "reward").mean < share * -result.mean(rival, "reward").mean


def test_the_network_improves_on_the_quotes_that_it_starts_from(tmp_path):
    weights = load_weights(shipped_weights("margin"))
    save_weights(path := tmp_path / "blind.npz", weights | {"output": 0 * weights["output"]}, {})
    policies = {"learned": "learned", "quotes": Learned(path)}
    result = evaluate(policies, "DPS-Margin-v0", episodes=30, seed=SEED, num_frames=3)
    assert result.mean("learned").mean < 0.5 * result.mean("quotes").mean


@pytest.mark.parametrize(
    "env_id", [name for name, preset in PRESETS.items() if not {"task", "serving_bs"} & set(preset)]
)
def test_it_plays_candidates_on_every_id_with_absent_users(env_id):
    result = evaluate("learned", env_id, episodes=1, seed=SEED, num_frames=4, traffic="on_off", dwell_s=0.1)
    assert result.mean("learned", "invalid_actions").mean == 0
    assert np.isfinite(result.mean("learned").mean)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.parametrize(("users", "stations", "antennas"), [(1, 1, 1), (1, 2, 4), (40, 1, 2), (120, 37, 16)])
def test_any_observation_in_the_space_gets_candidates(name, users, stations, antennas):
    env = gym.make("DPS-v0", num_users=users, num_bs=stations, num_antennas=antennas, num_frames=1)
    policy, space = ready(shipped_weights(name), env), env.observation_space
    space.seed(0)
    for level_db in (None, GAIN_FLOOR_DB, GAIN_CEILING_DB):
        observation = space.sample()
        if level_db is not None:
            observation["gain_db"][::2] = observation["mean_gain_db"][::2] = level_db
            observation["channel"][::2] = 0
        action, mask = policy(observation), observation["action_mask"]
        assert action.shape == (users,)
        assert (mask[np.arange(users), action] == mask.any(axis=1)).all()


def test_a_user_not_yet_seen_goes_by_its_mean_gain():
    observation = first_observation("DPS-Handover-v0")
    observation["gain_db"][0], observation["channel"][0], observation["serving"][0] = GAIN_FLOOR_DB, 0, 0
    observation["mean_gain_db"][0] = [0, 0, 0, 40, 0, 0, 0]
    assert ready(None, gym.make("DPS-Handover-v0"))(observation)[0] == 3


@pytest.mark.parametrize("env_id", ["DPS-Handover-v0", "DPS-Reports-v0"])
def test_dearer_handovers_are_rarer(env_id):
    results = [
        evaluate("learned", env_id, episodes=10, seed=SEED, num_frames=20, handover_cost_db=cost_db)
        for cost_db in (0, 0.5, 1000)
    ]
    free, usual, dear = (result.mean("learned", "handovers").mean for result in results)
    assert free > usual > dear == 0


def test_reset_picks_the_weights_by_the_scenario():
    policy = make_policy("learned")
    with pytest.raises(InputError, match=r"call policy\.reset"):
        policy(first_observation())
    for name, env_id in SHIPPED.items():
        envs = gym.make_vec(env_id, 8, num_frames=1, reward="power")
        observations, _ = envs.reset(seed=SEED)
        policy.reset(envs)
        actions = pickle.loads(pickle.dumps(policy))(observations)
        assert (actions == ready(shipped_weights(name), envs)(observations)).all()


def test_a_batch_of_several_parts_gives_each_episode_its_own_actions():
    envs = gym.make_vec("DPS-Urban-v0", 10, num_frames=1, reward="power")
    observations, policy = envs.reset(seed=SEED)[0], ready(None, envs)
    for index, action in enumerate(policy(observations)):
        assert (action == policy({key: value[index] for key, value in observations.items()})).all()


def test_it_needs_neither_torch_nor_the_solver():
    script = (
        "import sys, gymnasium; from baselines.association.learned import Learned;"
        "from dps_env.solver.compiled import CompiledSolver; del CompiledSolver.run;"
        "env, policy = gymnasium.make('DPS-Reports-v0', reward='power'), Learned();"
        "observation, _ = env.reset(); policy.reset(env);"
        "print(len(policy(observation)), 'torch' in sys.modules)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout == "10 False\n"


@pytest.mark.parametrize("settings", [{"observation": "flat"}, {"observe": ["gain_db", "action_mask"]}])
def test_a_wrong_observation_is_explained(settings):
    with pytest.raises(InputError, match="observation='dict', with the keys action_mask, gain_db, channel"):
        ready(None, gym.make("DPS-v0"))(first_observation(**settings))


def test_weights_of_version_1_still_play_without_a_reset(tmp_path):
    save_weights(path := tmp_path / "old.npz", network_v1.random_weights(CHANNEL_FEATURES, 4, 1, seed=0), {})
    with np.load(path) as file:
        assert file["format_version"] == 1
    assert Learned(path)(first_observation()).shape == (10,)


OWN_WEIGHTS = network.random_weights(("scenario", "channels"), 4, 1, seed=0)


@pytest.fixture
def own_file(tmp_path):
    save_weights(path := tmp_path / "own.npz", OWN_WEIGHTS, {})
    return path


def test_own_weights_load_back_and_outlast_a_reset(own_file):
    for name, array in OWN_WEIGHTS.items():
        assert (load_weights(own_file)[name] == array).all()
    env, observation = (
        gym.make("DPS-HetNet-v0", num_users=30),
        first_observation("DPS-HetNet-v0", num_users=30),
    )
    assert (ready(own_file, env)(observation) != ready(None, env)(observation)).any()
    assert Learned(own_file).revision != Learned().revision


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 3}, "version 3.*upgrade"),
        ({"format_version": 1}, "is (missing|unknown)"),
        ({"format": None}, "not a weights.npz"),
        ({"output": np.array([print], dtype=object)}, "never loaded"),
        ({"output": None}, "'output' is missing"),
        ({"input.channels": None}, "'input.channels' is missing"),
        ({"update.bias": None}, "'update.bias' is missing"),
        ({"extra": 1.0}, "'extra' is unknown"),
        ({"output": np.zeros((1, 5))}, r"'output' has shape \(1, 5\), not \(2, 4\)"),
        ({"output": np.full((1, 4), np.nan)}, "'output' must hold finite floats"),
        ({"output": np.full((1, 4), "1")}, "'output' must hold finite floats"),
    ],
)
def test_wrong_arrays_are_refused(own_file, changes, message):
    with np.load(own_file) as archive:
        arrays = dict(archive) | changes
    np.savez(own_file, **{name: array for name, array in arrays.items() if array is not None})
    with pytest.raises(InputError, match=f"own.npz.*{message}"):
        Learned(own_file)


def test_wrong_files_are_refused(own_file, monkeypatch):
    with pytest.raises(InputError, match="must be the path"):
        Learned(3)
    with pytest.raises(InputError, match=r"absent\.npz"):
        Learned(own_file.with_name("absent.npz"))
    with monkeypatch.context() as patch:
        patch.setattr(scripting, "MAX_NUMBERS", 100)
        with pytest.raises(InputError, match="the limit for weights"):
            Learned(own_file)
    for content in (own_file.read_bytes()[:900], b"", pickle.dumps({})):
        own_file.write_bytes(content)
        with pytest.raises(InputError, match=r"own\.npz is (damaged|not a|empty)"):
            Learned(own_file)
