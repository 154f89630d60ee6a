import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dps_env.scenario import Scenario
from dps_env.utils.errors import InputError
from dps_env.world import World

METHODS = {
    "mobility": "move(self, count)",
    "path_loss": "gain(self, at, distance)",
    "fading": "sample(self, speed)",
}


@pytest.fixture
def world_with(tmp_path):
    """Makes a world of 2 users, 3 BSs and 2 antennas, in which one model returns an expression."""

    def make(field, expression, **settings):
        path = tmp_path / "mine.py"
        path.write_text(
            "import numpy as np\nclass Model:\n"
            "    def __init__(self, scenario, layout, rng): self.rng = rng\n"
            f"    def {METHODS[field]}: return {expression}\n"
        )
        return World(Scenario(num_users=2, num_bs=3, num_antennas=2, **{field: f"{path}:Model"}, **settings))

    return make


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch):
    docs = (Path(__file__).parents[2] / "docs" / "model.md").read_text(encoding="utf-8")
    model, usage = re.findall(r"```python\n(.*?)```", docs, flags=re.DOTALL)
    (tmp_path / "ring_road.py").write_text(model)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(usage, names)
    position = names["frames"].position_m
    np.testing.assert_allclose(np.linalg.norm(position, axis=-1), 100)
    np.testing.assert_allclose(np.linalg.norm(np.diff(position, axis=0), axis=-1), 1, rtol=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "settings", [{}, {"path_loss": "uma", "shadowing_db": 4, "rician_factor": 1, "csi_delay": 2}]
)
def test_an_absent_user_has_no_links(world_with, settings):
    world = world_with("mobility", "[[[0, 0], [np.nan, 5]]] * count, [[1, np.nan]] * count", **settings)
    frames = world.episode(0).next_frames(3)
    for values in (
        frames.channel,
        frames.seen_channel,
        frames.mean_gain,
        frames.candidates,
        frames.speed_mps,
    ):
        assert not values[:, 1].any()
        assert values[:, 0].all()
        assert np.isfinite(values).all()
    assert np.isinf(frames.distance_m[:, 1]).all()
    assert np.isnan(frames.position_m[:, 1]).all()
    assert frames.nearest.tolist() == [[0, -1]] * 3


def test_a_zero_gain_is_no_candidate(world_with):
    frames = world_with("path_loss", "[[[0, 0, 2], [0, 0, 0]]]").episode(0).next_frames(1)
    assert frames.candidates.tolist() == [[[False, False, True], [False] * 3]]
    assert (frames.nearest.tolist(), frames.mean_gain[0, 0, 2]) == ([[2, -1]], 4)


def test_zero_fading_is_no_candidate(world_with):
    frames = world_with("fading", "np.ones((1, 2, 3, 2)) * [[0], [1], [0]]").episode(0).next_frames(1)
    assert frames.nearest.tolist() == [[1, 1]]


def test_fading_that_cannot_rewind_repeats_the_first_frame(world_with):
    world = world_with("fading", "self.rng.normal(size=(*speed.shape, 3, 2))", csi_delay=2, mobility="static")
    frames = world.episode(0).next_frames(5)
    np.testing.assert_array_equal(frames.seen_channel, frames.channel[[0, 0, 0, 1, 2]])


@pytest.mark.parametrize(
    ("field", "expression", "message"),
    [
        ("mobility", "None", "must return the pair"),
        (
            "mobility",
            "np.zeros((2, 2)), np.zeros((1, 2))",
            "position_m must have shape (1, 2, 2); got (2, 2)",
        ),
        ("mobility", "np.full((1, 2, 2), np.inf), np.zeros((1, 2))", "position_m[0, 0, 0] must be within"),
        ("mobility", "np.zeros((1, 2, 2)), [[0, np.nan]]", "speed_mps[0, 1] must be finite"),
        ("path_loss", "-distance", "not dB"),
        ("path_loss", "distance * np.nan", "must be finite"),
        ("path_loss", "distance * 1j", "must be an array of float64"),
        ("fading", "None", "must be an array of complex128"),
        ("fading", "np.full((1, 2, 3, 2), np.nan)", "must be finite"),
    ],
)
def test_a_wrong_output_names_the_model(world_with, field, expression, message):
    with pytest.raises(InputError, match=rf"{field} model '.*mine\.py:Model': .*{re.escape(message)}"):
        world_with(field, expression).episode(0).next_frames(1)


def test_a_class_of_another_form_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a class with a method move\(\)"):
        World(Scenario(mobility="math:cos"))
    (tmp_path / "bare.py").write_text("class Model:\n    def move(self, count): pass")
    with pytest.raises(InputError, match="scenario, layout, rng"):
        World(Scenario(mobility=f"{tmp_path}/bare.py:Model"))


def test_each_of_several_episodes_keeps_its_own_model(world_with):
    world = world_with("path_loss", "self.rng.random(distance.shape)")
    frames = world.next_frames([world.episode(seed) for seed in range(3)], 2)
    for seed, gain in enumerate(np.split(frames.mean_gain, 3)):
        np.testing.assert_array_equal(gain, world.episode(seed).next_frames(2).mean_gain)


def test_an_episode_with_a_model_from_a_file_unpickles_in_a_fresh_process(world_with):
    episode = world_with("path_loss", "self.rng.random(distance.shape)").episode(0)
    episode.next_frames(2)
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).next_frames(1).mean_gain.sum())"
    printed = subprocess.check_output([sys.executable, "-c", code], input=pickle.dumps(episode))
    assert float(printed) == episode.next_frames(1).mean_gain.sum()
