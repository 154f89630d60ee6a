"""Files of large-scale gains: what is read, what is refused, and where the advice leads."""

import pickle
import tomllib

import numpy as np
import pytest
from scipy.io import savemat
from typer.testing import CliRunner

from dps_env.cli import app
from dps_env.jobs.store import scenario_digests
from dps_env.readers.channels import read_channels
from dps_env.scenario import load_scenario
from dps_env.utils.errors import InputError

GAIN = np.random.default_rng(0).uniform(0.5, 2, size=(60, 4, 3))
AXES = "frame", "user", "bs"
FILE = {"gains": "g.npy", "gains_unit": "linear", "gains_axes": AXES}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("g.npy", GAIN)


def holding(value):
    gain = GAIN.astype(type(value))
    gain[7, 2, 1] = value
    return gain


def test_the_gains_are_found_beside_positions_numbers_and_channels():
    others = {"position_m": np.ones((60, 4, 2)), "bs_position_m": np.eye(3), "channel": GAIN + 1j}
    np.savez("a.npz", g=GAIN, **others)
    np.testing.assert_array_equal(read_channels("a.npz", axes=AXES, unit="linear").read(0, 60)[..., 0], GAIN)
    savemat("a.mat", {"rsrp": np.array([[-70, -80, -90], [0, 10, 30]], np.int8), "period_s": 0.1})
    watts = read_channels("a.mat", axes=("bs", "frame"), unit="dbm").read(0, 3)[:, 0, :, 0]
    np.testing.assert_allclose(watts, [[1e-10, 1e-3], [1e-11, 1e-2], [1e-12, 1]])


def test_gains_stay_on_disk():
    pickled = pickle.dumps(read_channels("g.npy", axes=AXES, unit="linear"))
    assert len(pickled) < GAIN.nbytes / 4
    np.testing.assert_array_equal(pickle.loads(pickled).read(5, 9)[..., 0], GAIN[5:9])


@pytest.mark.parametrize(
    ("gain", "changes", "message"),
    [
        (holding(-1.0), {}, "^gains: .* -1.0 at frame 7, user 2, BS 1 .*gains_unit"),
        (holding(np.nan), {}, "^gains: .* nan at frame 7, user 2, BS 1 .*Write 0"),
        (holding(np.nan), {"gains_unit": "db"}, "frame 7, user 2, BS 1 .*Write -inf"),
        (holding(np.inf), {"gains_unit": "dbm"}, "frame 7, user 2, BS 1 .*too high"),
        (holding(4000.0), {"gains_unit": "db"}, "frame 7, user 2, BS 1 .*too high"),
        (holding(1j), {}, "gains must be real"),
        (0 * GAIN, {}, "^gains: .*zero everywhere"),
        (GAIN, {"gains_unit": None}, "needs a gains_unit"),
        (GAIN, {"gains_axes": None}, r"\(60, 4, 3\).*gains_axes"),
        (GAIN, {"gains_axes": "frame,user,antenna"}, "axis in gains_axes"),
        (GAIN, {"gains_variable": "g"}, "gains_variable"),
        (GAIN, {"gains_range": [0, 61]}, "gains_range ends at 61"),
        (GAIN, {"gains_range": [5, 5]}, "gains_range must be"),
        (GAIN, {"num_bs": 4}, "num_bs = 4.*gains_axes"),
        (GAIN, {"users_per_bs": 2}, "cannot be used with gains"),
        (GAIN, {"channels": "g.npy"}, "gains cannot be used with channels"),
        (GAIN, {"sites": [[0, 0]]}, "gains cannot be used with sites"),
        (GAIN, {"trace": "a.csv"}, "gains cannot be used with sites or a trace"),
        (GAIN, {"channels_range": [0, 9]}, "Rename it to gains_range"),
        (GAIN, {"gains": None, "channels": "g.npy"}, "Rename it to channels_axes"),
    ],
)
def test_bad_input_is_refused(gain, changes, message):
    np.save("g.npy", gain)
    with pytest.raises(InputError, match=message):
        load_scenario(**FILE | changes)


def test_a_real_file_leads_to_gains_and_the_advice_works(advice):
    with pytest.raises(InputError, match="give it as gains"):
        load_scenario(channels="g.npy")
    with pytest.raises(InputError) as caught:
        load_scenario(gains="g.npy", gains_axes=AXES)
    assert load_scenario(gains="g.npy", gains_axes=AXES, **advice(caught.value)).num_frames == 60


def test_inspect_asks_until_it_can_save_a_scenario(tmp_path):
    command = ["inspect", "g.npy", "--env", "DPS-Rate-v0", "--save", "mine.toml"]
    for question, answer in (
        ("add --as gains", ["--as", "gains"]),
        ('gains_unit="dbm"', ["--set", "gains_unit=dbm"]),
        ("gains_axes=", ["--set", "gains_axes=frame,user,bs"]),
    ):
        assert question in CliRunner().invoke(app, command).output
        command += answer
    assert "60 frames, 4 users, 3 BSs\n" in CliRunner().invoke(app, command).output
    saved = tomllib.loads((tmp_path / "mine.toml").read_text())
    assert (saved["gains"], saved["gains_unit"]) == (str(tmp_path / "g.npy"), "dbm")


def test_a_scenario_file_finds_its_gains_and_the_digest_follows_them(write):
    path = write('gains = "../g.npy"\ngains_unit = "db"\ngains_axes = "frame,user,bs"', "sub/mine.toml")
    before = scenario_digests(load_scenario(scenario=path))["gains"]
    np.save("g.npy", 2 * GAIN)
    assert scenario_digests(load_scenario(scenario=path))["gains"] != before
