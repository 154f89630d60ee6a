"""Worlds made from a file of channels."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from dps_env import InputError, Problem, Scenario, solve
from dps_env.world import World

CHANNEL = np.random.default_rng(1).normal(size=(40, 3, 2, 4)).view(complex)
GAIN = (np.abs(CHANNEL) ** 2).sum(axis=-1)


@pytest.fixture
def save(tmp_path):
    def save(channel=CHANNEL, name="h.npz", **more):
        np.savez(tmp_path / name, H=channel, **more)
        return tmp_path / name

    return save


def test_without_positions_the_strongest_bs_is_the_nearest(save):
    world = World(Scenario(channels=save(), clustering="nearest", cluster_size=1))
    scenario, frames = world.scenario, world.episode(0).next_frames(40)
    assert (scenario.num_frames, scenario.num_users, scenario.num_bs, scenario.num_antennas) == CHANNEL.shape
    assert not world.has_positions
    assert world.layout.bs_position_m is None
    np.testing.assert_array_equal(frames.channel, CHANNEL)
    assert np.isnan(frames.position_m).all()
    assert not frames.distance_m.any()
    means = [GAIN[max(0, frame - 9) : frame + 1].mean(axis=0) for frame in range(40)]
    np.testing.assert_allclose(frames.mean_gain, means)
    np.testing.assert_array_equal(frames.nearest, np.argmax(means, axis=-1))
    np.testing.assert_array_equal(frames.candidates, np.eye(2, dtype=bool)[frames.nearest])


def test_positions_give_distances_speeds_and_absences(save):
    users = np.zeros((40, 3, 3)) + np.arange(40)[:, None, None] * [0.5, 0, 0]
    users[20:, 2] = np.nan
    world = World(Scenario(channels=save(ue_pos=users, bs_pos=[[0, 30, 25], [20, 30, 25]])))
    frames = world.episode(0).next_frames(40)
    np.testing.assert_allclose(frames.distance_m[0, 0], [30, np.hypot(20, 30)])
    np.testing.assert_allclose(frames.speed_mps[:, 0], 5)
    assert frames.nearest[[0, -1]].tolist() == [[0, 0, 0], [1, 1, -1]]
    assert world.layout.area.contains(frames.position_m[:, 0]).all()


@pytest.mark.parametrize("changed", [2, 11, 39])
def test_with_a_delay_nothing_seen_depends_on_later_fading(save, changed):
    other = CHANNEL.copy()
    other[changed:] = CHANNEL[changed:, :, ::-1] * 7j
    first, second = (
        World(
            Scenario(
                channels=save(channel, f"{index}.npz"), csi_delay=2, clustering="nearest", cluster_size=1
            )
        )
        .episode(0)
        .next_frames(38)
        for index, channel in enumerate([CHANNEL, other])
    )
    np.testing.assert_array_equal(first.channel, CHANNEL[2:])
    np.testing.assert_array_equal(first.seen_channel, CHANNEL[:-2])
    for name in ("seen_channel", "mean_gain", "candidates", "nearest"):
        np.testing.assert_array_equal(getattr(first, name)[:changed], getattr(second, name)[:changed])


def test_windows_of_several_episodes_come_end_to_end(save):
    world = World(Scenario(channels=save(), num_frames=5, csi_delay=1))
    frames = world.next_frames([world.episode(seed) for seed in range(3)], 4)
    for array, *parts in zip(frames, *(world.episode(seed).next_frames(4) for seed in range(3)), strict=True):
        np.testing.assert_array_equal(array, np.concatenate(parts))


def test_windows_stay_in_their_range_at_any_block_size(save):
    world = World(Scenario(channels=save(), channels_range=[10, 30], num_frames=15, csi_delay=1))
    used = set()
    for seed in range(30):
        whole, episode = world.episode(seed).next_frames(16), world.episode(seed)
        for array, *parts in zip(whole, *(episode.next_frames(count) for count in (1, 12, 3)), strict=True):
            np.testing.assert_array_equal(array, np.concatenate(parts))
        shown = np.concatenate([whole.channel, whole.seen_channel])[:, 0, 0, 0]
        used |= set(np.flatnonzero(np.isin(CHANNEL[:, 0, 0, 0], shown)).tolist())
    assert used == set(range(10, 30))


def test_the_environment_scores_the_files_frames_and_skips_zero_links(save):
    channel = CHANNEL.copy()
    channel[:, 0, 1] = channel[1, 2] = 0
    env = gym.make("DPS-v0", channels=save(channel))
    check_env(env.unwrapped, skip_render_check=True)
    observation, _ = env.reset(seed=0)
    assert observation["action_mask"].tolist() == [[1, 0], [1, 1], [1, 1]]
    infos = [env.step([0, 0, 1])[-1] for _ in range(3)]
    assert [info["uncovered"] for info in infos] == [0, 1, 0]
    best = solve(Problem(channel[:3], 10.0, 0.01, 1.0), method="exhaustive")
    np.testing.assert_allclose([info["oracle_cost_db"] for info in infos], best.cost_db, atol=1e-4)


def test_an_episode_pickles_without_the_mapped_array(tmp_path):
    np.save(tmp_path / "h.npy", np.tile(CHANNEL, (100, 1, 1, 1)))
    episode = World(Scenario(channels=tmp_path / "h.npy")).episode(0)
    episode.next_frames(5)
    pickled = pickle.dumps(episode)
    assert len(pickled) < 5000
    np.testing.assert_array_equal(pickle.loads(pickled).next_frames(3).channel, CHANNEL[5:8])


@pytest.mark.parametrize(("scale", "wrong_w", "right_w"), [(1e-5, 0.01, 1e-12), (1, "thermal", 0.01)])
def test_noise_in_other_units_warns(save, recwarn, scale, wrong_w, right_w):
    World(Scenario(channels=save(CHANNEL * scale), channels_axes="frame,user,bs,antenna", noise_w=right_w))
    assert not recwarn
    with pytest.warns(UserWarning, match="noise_w = .* does not fit the gains"):
        World(Scenario(channels=save(CHANNEL * scale), noise_w=wrong_w))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"num_users": 2}, "num_users = 2, but .*channels_axes"),
        ({"num_frames": 41}, "only 40"),
        ({"num_frames": 40, "csi_delay": 2}, "after the csi_delay .*only 38"),
        ({"csi_delay": 40}, "needs more than the 40 frames"),
        ({"channels_range": [0, 41]}, "has 40 frames"),
        ({"weights": [1, 2, 3]}, "num_bs = 2"),
    ],
)
def test_a_conflict_with_the_file_is_refused(save, keywords, message):
    with pytest.raises(InputError, match=message):
        Scenario(channels=save(), **keywords)


def test_a_file_past_a_size_limit_is_named(save):
    with pytest.raises(InputError, match=r"h.npz: num_antennas must be .* 256"):
        Scenario(channels=save(np.ones((1, 1, 1, 257), complex)))
