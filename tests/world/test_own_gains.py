"""Worlds whose large-scale gains come from a file."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import j0

from dps_env import evaluate
from dps_env.scenario import PRESETS, load_scenario
from dps_env.world import World
from dps_env.world.recording import record_episode

GAIN = 1e-11 * np.random.default_rng(0).uniform(0.1, 10, size=(40, 4, 5))
STANDING = {"position_m": np.arange(8.0).reshape(4, 2), "bs_position_m": 50.0 * np.arange(10).reshape(5, 2)}
MOVING = STANDING | {"position_m": STANDING["position_m"] + np.arange(40)[:, None, None] * [0.3, 0.4]}
BUSY = {"traffic": "on_off", "dwell_s": 0.3, "csi_delay": 2, "sensing": "reports", "clustering": "nearest"}


@pytest.fixture
def saved(tmp_path):
    def saved(gain=GAIN, unit="linear", axes="frame,user,bs", **positions):
        np.savez(tmp_path / "g.npz", gain=gain, **positions)
        return {"gains": tmp_path / "g.npz", "gains_unit": unit, "gains_axes": axes, "noise_w": 1e-12}

    return saved


def frames_of(settings, count=40, seed=0):
    return World(load_scenario(**settings)).episode(seed).next_frames(count)


@pytest.mark.parametrize(
    ("unit", "values"),
    [("linear", [1e-10, 1e-10, 0]), ("db", [-100, -100, -np.inf]), ("dbm", [-60, -70, -np.inf])],
)
def test_each_unit_gives_the_rate_of_the_closed_form(saved, unit, values):
    """10 W and 1 W arrive as 1,000 and 100 times the noise."""
    env = gym.make("DPS-Rate-v0", **saved(values, unit, "bs"), max_power_w=[10, 1, 5], num_antennas=2)
    env.reset(seed=0)
    info = env.step([0])[-1]
    assert info["rate_mbps"] == pytest.approx([20 * np.log2(1 + 2 * 1000 / 101)])
    frames = env.unwrapped.world.episode(0).next_frames(1)
    assert frames.candidates.tolist() == [[[True, True, False]]]
    assert frames.channel.size == 0


def test_the_fading_has_the_gains_as_its_mean(saved):
    frames = frames_of(saved(GAIN[0], axes="user,bs") | {"fading": "block", "num_frames": 4000}, 4000)
    np.testing.assert_allclose(frames.mean_gain[-1], 4 * GAIN[0])
    np.testing.assert_allclose(np.mean(np.abs(frames.channel) ** 2, axis=(0, 3)), GAIN[0], rtol=0.04)


@pytest.mark.parametrize("positions", [{}, STANDING])
def test_without_movement_the_fading_follows_speed_mps(saved, positions):
    settings = saved(GAIN[0], axes="user,bs", **positions) | {"speed_mps": 3, "frame_s": 0.01}
    fading = frames_of(settings, 2000).channel / np.sqrt(GAIN[0])[..., None]
    correlation = np.mean(fading[1:] * fading[:-1].conj()).real / np.mean(np.abs(fading) ** 2)
    assert correlation == pytest.approx(j0(2 * np.pi * 3 * 0.01 * 2e9 / 299_792_458), abs=0.01)


def test_positions_give_the_speeds_and_the_absences(saved):
    position_m = MOVING["position_m"].copy()
    position_m[:, 3] = np.nan
    with pytest.warns(UserWarning, match="speed_mps has no effect"):
        frames = frames_of(saved(**MOVING | {"position_m": position_m}) | {"speed_mps": 1})
    np.testing.assert_allclose(frames.speed_mps, [[5, 5, 5, 0]] * 40)
    assert not frames.channel[:, 3].any()
    assert not frames.candidates[:, 3].any()


def test_the_delay_ages_only_the_fading(saved):
    frames = frames_of(saved() | {"csi_delay": 2})
    amplitude = np.sqrt(GAIN)[..., None]
    np.testing.assert_allclose((frames.seen_channel / amplitude)[2:], (frames.channel / amplitude)[:-2])


@pytest.mark.parametrize("positions", [{}, MOVING])
def test_blocks_and_pickling_change_nothing(saved, positions):
    settings = saved(**positions) | BUSY
    whole, episode, blocks = frames_of(settings), World(load_scenario(**settings)).episode(0), []
    for count in (1, 2, 30, 7):
        blocks.append(episode.next_frames(count))
        episode = pickle.loads(pickle.dumps(episode))
    for array, *parts in zip(
        (*whole, *whole.reports), *((*own, *own.reports) for own in blocks), strict=True
    ):
        np.testing.assert_array_equal(np.concatenate(parts), array)


def test_windows_fill_the_range_and_never_leave_it(saved):
    world = World(load_scenario(**saved(), gains_range=[10, 17], num_frames=5, csi_delay=1))
    starts = set()
    for seed in range(30):
        gain = world.episode(seed).next_frames(6).mean_gain / 4
        start = int(np.flatnonzero(GAIN[:, 0, 0] == gain[0, 0, 0])[0])
        np.testing.assert_array_equal(gain, GAIN[np.minimum(start + np.arange(6), 16)])
        starts.add(start)
    assert starts == {10, 11, 12}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("positions", [{}, MOVING])
@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_gives_way(saved, preset, positions):
    world = World(load_scenario(preset, **saved(**positions), traffic="full"))
    frames = world.episode(0).next_frames(40)
    np.testing.assert_allclose(frames.mean_gain, world.scenario.num_antennas * GAIN)
    assert (frames.candidates.sum(axis=-1) == (3 if preset == "DPS-Clustered-v0" else 5)).all()
    assert len(set(world.max_power_w)) == 1


@pytest.mark.parametrize(
    "setting",
    [
        {"path_loss": "umi"},
        {"shadowing_db": "standard"},
        {"antenna_pattern": "tr38901"},
        {"sectors": 3},
        {"wrap_around": True},
        {"hotspots": 2},
        {"rician_factor": 2},
        {"mobility": "static"},
    ],
)
def test_an_overruled_setting_warns_and_changes_nothing(saved, setting):
    with pytest.warns(UserWarning, match=f"{next(iter(setting))} has no effect with .*gains"):
        frames = frames_of(saved(**MOVING) | setting)
    np.testing.assert_array_equal(frames.channel, frames_of(saved(**MOVING)).channel)


def test_a_loss_without_its_sign_warns(saved):
    with pytest.warns(UserWarning, match="minus sign"):
        frames_of(saved(-10 * np.log10(GAIN), "db"))


@pytest.mark.parametrize("positions", [{}, MOVING])
def test_a_recording_replays_the_episode(saved, tmp_path, positions):
    settings = saved(**positions) | BUSY
    record_episode(tmp_path / "episode.npz", World(load_scenario(**settings)), 3, "DPS-v0")
    played, replayed = frames_of(settings, seed=3), frames_of({"channels": tmp_path / "episode.npz"})
    for own, other in zip((*played, *played.reports), (*replayed, *replayed.reports), strict=True):
        np.testing.assert_array_equal(own, other)


@pytest.mark.parametrize("part", [None, [0, 20]])
def test_a_run_says_that_its_episodes_share_the_file(saved, part):
    policies = {"own": lambda observation: np.zeros(4, int)}
    notes = str(evaluate(policies, "DPS-Rate-v0", episodes=2, **saved(), gains_range=part))
    assert "windows of one file" in notes
    assert ("its own gains_range" in notes) == (part is None)
