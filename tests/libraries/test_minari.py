import signal
import subprocess
import sys
import weakref

import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

import dps_env
from dps_env.adapters.collect import collect_dataset
from dps_env.adapters.wrappers import PadResetInfo
from dps_env.cli import app

minari = pytest.importorskip("minari")

POLICIES = """
import signal
import numpy as np

action = np.zeros(10)

def vandal(observation):
    for array in observation.values():
        array[...] = 0
    action[:] = (action + 1) % 7
    return action

def interrupted(observation, calls=[]):
    calls.append(1)
    if len(calls) == 7:
        signal.raise_signal(signal.SIGINT)
    return action

def wrong(observation):
    return [9] * 10
"""

REPLAY = """
import minari

dataset = minari.load_dataset("own-v0")
env, episode = dataset.recover_environment(), dataset[1]
env.reset(seed=next(iter(dataset.storage.get_episode_metadata([1])))["seed"])
print([env.step(action)[1] for action in episode.actions])
"""


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(POLICIES)
    (tmp_path / "datasets").mkdir()
    # A process started in the background ignores Ctrl-C.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield tmp_path / "datasets"
    signal.signal(signal.SIGINT, handler)


def collect(arguments):
    return CliRunner().invoke(app, f"collect --episodes 2 --set num_frames=5 {arguments}")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def row(columns, index):
    return (
        {key: row(part, index) for key, part in columns.items()} if type(columns) is dict else columns[index]
    )


@pytest.mark.parametrize(
    "arguments",
    [
        "",
        "--env DPS-Clustered-v0 --policy random --set observation=flat",
        "--env DPS-Handover-v0 --policy hysteresis(margin_db=1) --set reward=power --set observe=[serving]",
        "--env DPS-TwoCell-v0 --policy channel --set objective=margin",
        "--env DPS-Clustered-v0 --policy mine.py:vandal",
    ],
)
def test_stored_seeds_and_actions_replay_to_everything_stored(arguments):
    result = collect(f"dps/deep/test-v1 {arguments}")
    assert result.exit_code == 0, result.output
    assert list(minari.list_local_datasets()) == ["dps/deep/test-v1"]
    dataset = minari.load_dataset("dps/deep/test-v1")
    assert (dataset.total_episodes, dataset.total_steps) == (2, 10)
    env = dataset.recover_environment()
    assert (env.observation_space, env.action_space) == (dataset.observation_space, dataset.action_space)
    records = list(dataset.storage.get_episode_metadata(range(2)))
    assert [record["seed"] for record in records] == [1_000_000, 1_000_001]
    for episode, record in zip(dataset, records, strict=True):
        np.testing.assert_equal(row(episode.observations, 0), env.reset(seed=record["seed"])[0])
        assert np.isnan(episode.infos["cost_db"][0])
        assert record["rewards_sum"] == pytest.approx(episode.rewards.sum())
        for step, action in enumerate(episode.actions):
            assert action in dataset.action_space
            assert row(episode.observations, step) in dataset.observation_space
            ends = episode.terminations[step], episode.truncations[step]
            stored = row(episode.observations, step + 1), episode.rewards[step], *ends
            np.testing.assert_equal((*stored, row(episode.infos, step + 1)), env.step(action))


def test_a_fresh_process_elsewhere_replays_without_the_scenario_file(tmp_path, root):
    (tmp_path / "town.toml").write_text("num_users = 6\nspeed_mps = [1, 2]\n")
    (tmp_path / "sites.csv").write_text("x,y\n0,0\n200,0\n100,150\n")
    assert collect("own-v0 --scenario town.toml --set sites=sites.csv --policy random").exit_code == 0
    (tmp_path / "town.toml").unlink()
    replay = subprocess.run([sys.executable, "-c", REPLAY], cwd=root, capture_output=True, text=True)
    episode = minari.load_dataset("own-v0")[1]
    assert episode.actions.shape == (5, 6)
    assert replay.stdout.strip() == str(episode.rewards.tolist()), replay.stderr


def test_evaluation_seeds_give_the_episodes_of_evaluate_and_a_warning():
    assert "do not train" in collect("seen-v0 --policy random --seed 4").stderr
    rewards = [episode.rewards for episode in minari.load_dataset("seen-v0")]
    result = dps_env.evaluate("random", episodes=2, seed=4, num_frames=5)
    assert np.mean(rewards) == pytest.approx(result.mean("random", "reward").mean)


@pytest.mark.filterwarnings("ignore:`.*` is set to None")
def test_minaris_own_collector_stores_the_same_through_the_wrapper():
    pytest.importorskip("jax")
    collect("ours-v0 --policy channel")
    ours = minari.load_dataset("ours-v0")[0]
    env = minari.DataCollector(PadResetInfo(gym.make("DPS-v0", num_frames=5)), record_infos=True)
    env.reset(seed=1_000_000)
    for action in ours.actions:
        env.step(action)
    np.testing.assert_equal(vars(env.create_dataset("theirs-v0")[0]), vars(ours))
    env.close()


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("dps/new-v0 --policy mine.py:interrupted", 130, "Interrupted"),
        ("dps/new-v0 --policy mine.py:wrong", 1, "from 0 to 6"),
        ("dps/new-v0 --policy oracel", 1, "Did you mean 'oracle'"),
        ("dps/new-v0 --set num_frames=100000000", 1, "the limit is 2 GiB"),
        ("dps/new-v0 --episodes 1000000000000", 1, "GiB free"),
        (f"dps/new-v0 --seed {2**63}", 1, "below 2**63"),
        ("old-v0", 1, "already exists"),
        ("old-v0/new-v0", 1, "old-v0 is a dataset"),
        ("data/new-v0", 1, "'data'"),
        ("new", 1, "NAME-vN"),
        ("my.set-v0", 1, "NAME-vN"),
    ],
)
def test_a_run_that_stops_leaves_the_datasets_as_they_were(root, arguments, code, message):
    collect("old-v0")
    before = contents(root)
    result = collect(arguments)
    assert (result.exit_code, type(result.exception)) == (code, SystemExit)
    assert message in result.stderr
    assert contents(root) == before


def test_ctrl_c_in_a_finaliser_of_the_storage_is_not_lost(root, monkeypatch):
    def write(*_):
        weakref.finalize(set(), signal.raise_signal, signal.SIGINT)

    storage = "minari.dataset._storages.hdf5_storage.HDF5Storage"
    monkeypatch.setattr(f"{storage}.update_episode_metadata", write)
    assert collect("new-v0").exit_code == 130
    assert contents(root) == {}


def test_a_dataset_that_appears_in_mid_run_is_kept(root):
    def rival(*_):
        collect_dataset("race-v0", "location", "DPS-v0", 1, num_frames=2)

    with pytest.raises(dps_env.InputError, match="already exists"):
        collect_dataset("race-v0", "oracle", "DPS-v0", 1, progress=rival, num_frames=2)
    assert [path.name for path in root.iterdir()] == ["race-v0"]
    assert minari.load_dataset("race-v0").storage.metadata["algorithm_name"] == "location"


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "minari", None)
    assert "'.[minari]'" in collect("new-v0").stderr


@pytest.mark.parametrize(
    ("env_id", "policy", "settings"),
    [
        ("DPS-Reports-v0", "a3", {}),
        ("DPS-Reports-v0", "random", {"observation": "ranked"}),
        ("DPS-Sleep-v0", "random", {}),
        ("DPS-Sleep-v0", "oracle", {"observation": "rows", "action": "discrete"}),
    ],
)
def test_every_view_is_stored_in_its_own_terms_and_replays(env_id, policy, settings):
    collect_dataset("view-v0", policy, env_id, 1, num_frames=4, **settings)
    dataset = minari.load_dataset("view-v0")
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=1_000_000)
    observations, rewards, _, _, infos = zip(*map(env.step, episode.actions), strict=True)
    assert list(rewards) == episode.rewards.tolist()
    np.testing.assert_array_equal(
        [info["oracle_action"] for info in infos], episode.infos["oracle_action"][1:]
    )
    stored = episode.observations
    last = {key: part[-1] for key, part in stored.items()} if isinstance(stored, dict) else stored[-1]
    np.testing.assert_equal(last, observations[-1])


@pytest.mark.parametrize(("env_id", "count"), [("DPS-v0", 10), ("DPS-Sleep-v0", 7)])
def test_each_agent_gets_an_episode_of_its_own(env_id, count):
    pytest.importorskip("pettingzoo")
    from dps_env.adapters.pettingzoo import parallel_env

    command = f"collect own-v0 --env {env_id} --policy random --episodes 2 --per-agent --set num_frames=4"
    assert CliRunner().invoke(app, command, catch_exceptions=False).exit_code == 0
    dataset = minari.load_dataset("own-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (2 * count, 8 * count)
    env = parallel_env(env_id, observation="ranked" if env_id == "DPS-v0" else "rows")
    episodes = dict(zip(env.possible_agents, list(dataset)[count:], strict=True))
    seen, _ = env.reset(seed=1_000_001)
    for frame in range(4):
        before = seen
        seen, rewards, _, _, infos = env.step({agent: own.actions[frame] for agent, own in episodes.items()})
        for agent, own in episodes.items():
            assert (dataset.observation_space, dataset.action_space) == (
                env.observation_space(agent),
                env.action_space(agent),
            )
            np.testing.assert_array_equal(own.observations[frame], before[agent])
            assert own.rewards[frame] == rewards[agent]
            assert own.infos["oracle_action"][frame + 1] == infos[agent]["oracle_action"]
