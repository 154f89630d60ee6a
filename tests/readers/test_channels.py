import pickle
import sys

import numpy as np
import pytest
from scipy.io import savemat

from dps_env.readers import arrays
from dps_env.readers.channels import AXES, read_channels
from dps_env.utils.errors import InputError, MissingExtraError

CHANNEL = np.random.default_rng(0).normal(size=(60, 4, 3, 4)).view(complex)
USERS = np.arange(60 * 4 * 3.0).reshape(60, 4, 3)
STATIONS = np.arange(6.0).reshape(3, 2)

pytestmark = pytest.mark.filterwarnings("ignore:.*does not name its axes")


def save_hdf5_mat(path, **variables):
    """Lay a file out as MATLAB's `save -v7.3` does."""
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            value = np.ascontiguousarray(value.T)
            file[name] = value.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(value) else value
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "a.npz": np.savez,
    "packed.npz": np.savez_compressed,
    "a.mat": lambda path, **variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_hdf5_mat,
}


@pytest.mark.parametrize("name", SAVERS)
def test_each_format_gives_the_channels_and_positions(tmp_path, name):
    SAVERS[name](tmp_path / name, H=CHANNEL, gain=np.abs(CHANNEL), ue_pos=USERS, bs_pos=STATIONS)
    channels = read_channels(tmp_path / name)
    np.testing.assert_array_equal(channels.read(5, 9), CHANNEL[5:9])
    np.testing.assert_array_equal(channels.read_positions(np.arange(5, 9)), USERS[5:9])
    np.testing.assert_array_equal(channels.bs_position_m, STATIONS)


@pytest.mark.parametrize("name", ["a.mat", "v73.mat"])
def test_matlab_drops_the_axis_of_a_single_antenna(tmp_path, name):
    SAVERS[name](tmp_path / name, H=CHANNEL[..., 0], fc=np.ones((1, 1)))
    with pytest.raises(InputError, match="channels_axes"):
        read_channels(tmp_path / name)
    np.testing.assert_array_equal(read_channels(tmp_path / name, axes=AXES).read(0, 60), CHANNEL[..., :1])
    SAVERS[name](tmp_path / name, H=CHANNEL[..., 0], ue_pos=USERS, bs_pos=STATIONS)
    np.testing.assert_array_equal(read_channels(tmp_path / name).read(0, 60), CHANNEL[..., :1])


@pytest.mark.parametrize(
    ("stored", "axes", "expected"),
    [
        (np.asfortranarray(CHANNEL).astype(">c16"), None, CHANNEL),
        (CHANNEL.transpose(3, 2, 0, 1), ["antenna", "BS", "frame", "user"], CHANNEL),
        (
            CHANNEL.transpose(1, 2, 3, 0)[:, None, ..., None],
            ["user", "_", "bs", "antenna", "frame", "_"],
            CHANNEL,
        ),
        (np.stack([CHANNEL.real, CHANNEL.imag]), ["real_imag", "frame", "user", "bs", "antenna"], CHANNEL),
        (CHANNEL[0], ["user", "bs", "antenna"], CHANNEL[:1]),
    ],
)
def test_axis_orders(tmp_path, stored, axes, expected):
    np.save(tmp_path / "a.npy", stored)
    np.testing.assert_array_equal(read_channels(tmp_path / "a.npy", axes=axes).read(0, 60), expected)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
def test_a_mapped_array_pickles_as_its_place(tmp_path, monkeypatch, name, save):
    monkeypatch.setattr(arrays, "_MAP_FROM_BYTES", 0)
    save(tmp_path / name, CHANNEL)
    pickled = pickle.dumps(read_channels(tmp_path / name))
    assert len(pickled) < CHANNEL.nbytes / 10
    channels = pickle.loads(pickled)
    np.testing.assert_array_equal(channels.read(0, 60), CHANNEL)
    save(tmp_path / name, CHANNEL[:2])
    with pytest.raises(InputError, match="has changed"):
        channels.read(50, 60)


@pytest.mark.parametrize(
    ("variables", "warns"),
    [
        ({"channel": CHANNEL}, True),
        ({"H": CHANNEL, "ue_pos": USERS[0], "bs_pos": STATIONS}, True),
        ({"H": CHANNEL[:, :2], "ue_pos": USERS[:, :2], "bs_pos": STATIONS}, True),
        ({"H": CHANNEL, "ue_pos": USERS, "bs_pos": STATIONS}, False),
        ({"H": CHANNEL, "position_m": USERS[0], "bs_position_m": STATIONS}, False),
    ],
)
def test_an_order_of_axes_that_nothing_confirms_warns(tmp_path, variables, warns):
    np.savez(tmp_path / "a.npz", **variables)
    assert len(read_channels(tmp_path / "a.npz").report.warnings) == warns
    assert not read_channels(tmp_path / "a.npz", axes=AXES).report.warnings


def holed():
    channel = CHANNEL.copy()
    channel[7, 2, 1, 0] = np.nan
    return channel


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"A": CHANNEL, "B": CHANNEL}, {}, r"A \(60, 4, 3, 2\), B .*channels_variable=.NAME"),
        ({"H_dl": CHANNEL}, {"variable": "H_DL"}, "Unknown channels_variable.*H_dl"),
        ({"H": np.abs(CHANNEL)}, {}, "is real"),
        ({"H": CHANNEL[0]}, {}, r"shape \(4, 3, 2\).*channels_axes"),
        ({"H": CHANNEL[:0]}, {}, r"shape \(0, 4"),
        ({"H": CHANNEL}, {"axes": ["frame", "user", "bs", "_"]}, "must have length 1"),
        ({"H": CHANNEL}, {"axes": ["frame", "user", "user", "bs"]}, "twice"),
        ({"H": CHANNEL}, {"axes": ["frame", "users", "bs", "antenna"]}, "Did you mean 'user'"),
        ({"H": holed()}, {}, "frame 7, user 2, BS 1"),
        ({"H": 0 * CHANNEL}, {}, "zero everywhere"),
        ({"H": np.array([{"a": 1}])}, {}, "pickled"),
        ({"H": np.array(["a"])}, {}, "not numbers"),
        ({"H": CHANNEL, "ue_pos": USERS[:, :3], "bs_pos": STATIONS}, {}, "ue_pos has the shape"),
        ({"H": CHANNEL, "ue_pos": USERS + np.inf, "bs_pos": STATIONS}, {}, "ue_pos must hold real"),
    ],
)
def test_a_wrong_array_is_refused(tmp_path, variables, options, message):
    np.savez(tmp_path / "a.npz", **variables)
    with pytest.raises(InputError, match=message):
        read_channels(tmp_path / "a.npz", **options)


@pytest.mark.parametrize("name", [*SAVERS, "a.npy"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    path = tmp_path / name
    SAVERS.get(name, lambda path, H: np.save(path, H))(path, H=CHANNEL)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="cut short"):
        read_channels(path)


@pytest.mark.parametrize("name", SAVERS)
def test_the_limit_counts_unpacked_bytes(tmp_path, monkeypatch, name):
    monkeypatch.setattr(arrays, "MAX_LOADED_BYTES", 10_000)
    SAVERS[name](tmp_path / name, H=np.ones_like(CHANNEL))
    with pytest.raises(InputError, match="limit of 10000 bytes"):
        read_channels(tmp_path / name)


def test_a_pickle_is_refused(tmp_path):
    (tmp_path / "a.npy").write_bytes(pickle.dumps(CHANNEL))
    with pytest.raises(InputError, match="Pickles are never loaded"):
        read_channels(tmp_path / "a.npy")


def test_version_7_3_names_its_extra(tmp_path, monkeypatch):
    save_hdf5_mat(tmp_path / "a.mat", H=CHANNEL)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(MissingExtraError, match="matlab"):
        read_channels(tmp_path / "a.mat")


@pytest.mark.parametrize("compressed", [False, True])
def test_structs_and_cells(tmp_path, monkeypatch, compressed):
    path, runs = tmp_path / "a.mat", np.array([(CHANNEL,), (2 * CHANNEL,)], [("h", object)])
    cell = np.array([None, "text"], object)
    cell[0] = 3 * CHANNEL
    variables = {"c": {"in": {"h": CHANNEL, "ue_pos": USERS, "bs_pos": STATIONS}}, "runs": runs, "cell": cell}
    savemat(path, variables, do_compression=compressed)
    for factor, variable in enumerate(["c.in.h", "runs(2).h", "cell{1}"], start=1):
        np.testing.assert_array_equal(read_channels(path, variable=variable).read(0, 60), factor * CHANNEL)
    np.testing.assert_array_equal(read_channels(path, variable="c.in.h").bs_position_m, STATIONS)
    monkeypatch.setattr(arrays, "MAX_LOADED_BYTES", 3 * CHANNEL.nbytes)
    with pytest.raises(InputError, match="limit"):
        read_channels(path, variable="c.in.h")


def test_a_struct_of_version_7_3(tmp_path):
    save_hdf5_mat(tmp_path / "a.mat", **{"c/coeff": CHANNEL, "fc": np.ones((1, 1))})
    with pytest.raises(InputError, match=r"channels_variable='c\.coeff'"):
        read_channels(tmp_path / "a.mat")
    np.testing.assert_array_equal(read_channels(tmp_path / "a.mat", variable="c.coeff").read(0, 60), CHANNEL)


def test_plain_hdf5_keeps_its_axes_and_follows_no_link(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["H"], file["run/h"] = CHANNEL, 2 * CHANNEL
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["H"] = h5py.ExternalLink(tmp_path / "a.h5", "H")
    np.testing.assert_array_equal(read_channels(tmp_path / "a.h5").read(0, 60), CHANNEL)
    np.testing.assert_array_equal(
        read_channels(tmp_path / "a.h5", variable="/run/h").read(0, 60), 2 * CHANNEL
    )
    with pytest.raises(InputError, match="no numeric array"):
        read_channels(tmp_path / "b.h5")
