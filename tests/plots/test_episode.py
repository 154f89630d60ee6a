import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from dps_env.envs.snapshot import Snapshot
from dps_env.plots.picture import HEIGHT, WIDTH
from dps_env.plots.style import BLUE, RED
from dps_env.scenario import load_scenario
from dps_env.tasks.association.picture import AssociationPicture
from dps_env.world import World

FIRST = Snapshot(
    0,
    np.array([[[90.0, 40], [-80, -30]]]),
    np.array([0, 0]),
    {"score_db": np.ones(1)},
    np.array([0, 0]),
    np.ones(7),
    feasible=True,
)


@pytest.fixture(scope="module")
def world():
    return World(load_scenario(num_users=2))


def ink(picture, color):
    """The pixels of one colour on the map."""
    return (np.abs(picture[50:500, :560] - 255 * np.array(to_rgb(color))).max(axis=-1) < 12).sum()


def test_the_oracle_s_links_show_only_where_they_differ(world):
    view = AssociationPicture(world, "rgb_array")
    assert ink(view.draw(FIRST), RED) == 0
    assert ink(view.draw(FIRST._replace(oracle_action=np.array([0, 2]))), RED) > 100


def test_absent_users_vanish_and_distant_ones_widen_the_map(world):
    view = AssociationPicture(world, "rgb_array")
    absent = FIRST._replace(trail_m=np.full((5, 2, 2), np.nan), association=np.array([-1, -1]))
    assert ink(view.draw(absent), BLUE) == 0
    alone = FIRST._replace(trail_m=FIRST.trail_m * 100, oracle_action=None)
    far = view.draw(alone)
    assert ink(far, BLUE) > 300
    assert ink(np.roll(far, -540, axis=1)[:, :380], BLUE) < 50


def test_a_picture_does_not_depend_on_those_before(world):
    view = AssociationPicture(world, "rgb_array")
    first = view.draw(FIRST)
    later = view.draw(FIRST._replace(frame_index=5, series={"score_db": np.full(6, 70.0)}, feasible=False))
    assert (later != first).any()
    np.testing.assert_array_equal(view.draw(FIRST), first)


@pytest.mark.parametrize(
    "settings",
    [{"num_bs": 1, "num_users": 1, "num_frames": 1}, {"num_bs": 127, "num_users": 40, "reward": "power"}],
)
@pytest.mark.filterwarnings("error")
def test_extreme_networks(settings):
    env = gym.make("DPS-v0", render_mode="rgb_array", **settings)
    observation, _ = env.reset(seed=0)
    before = env.render()
    env.step(observation["gain_db"].argmax(axis=1))
    after = env.render()
    assert (after.shape, after.dtype) == ((HEIGHT, WIDTH, 3), np.uint8)
    assert (after != before).any()


def test_only_the_window_needs_pyplot_and_a_display():
    script = """
import sys, gymnasium as gym, dps_env
env = gym.make("DPS-v0", render_mode="rgb_array")
env.reset(), env.render()
print("matplotlib.pyplot" in sys.modules)
gym.make("DPS-v0", render_mode="human").reset()
"""
    headless = os.environ | {"MPLBACKEND": "agg"}
    result = subprocess.run([sys.executable, "-c", script], env=headless, capture_output=True, text=True)
    assert result.stdout == "False\n"
    assert 'InputError: render_mode="human" needs a display' in result.stderr


def test_channels_without_positions_get_a_schematic(tmp_path):
    np.save(tmp_path / "channel.npy", np.random.default_rng(0).normal(size=(2, 3, 2, 4)).view(complex))
    env = gym.make("DPS-v0", channels=tmp_path / "channel.npy", render_mode="rgb_array")
    env.reset(seed=0)
    assert ink(env.render(), BLUE) > 500


def test_a_site_s_name_is_not_read_as_mathematics(tmp_path):
    def picture(name):
        (tmp_path / f"{len(name)}.csv").write_text(f"name,x,y\n{name},0,0\nB,200,0\nC,0,200\n")
        env = gym.make("DPS-v0", sites=tmp_path / f"{len(name)}.csv", render_mode="rgb_array")
        env.reset(seed=0)
        return env.render()

    assert (picture(r"$\oops{$") != picture("A" * 300)).any()


def test_a_bs_over_its_limit_shows_on_the_map_and_in_the_verdict(world):
    view = AssociationPicture(world, "rgb_array")
    within, over = (view.draw(FIRST._replace(over_limit=np.arange(7) < count)) for count in (0, 1))
    assert ink(over, RED) > 50 > ink(within, RED)
    assert view.verdict(FIRST._replace(over_limit=np.arange(7) < 1)) == (
        "targets met, 1 BS over its limit",
        RED,
    )
