"""One small file for each kind of input that was once misread or refused."""

from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from dps_env.cli import app
from dps_env.scenario import load_scenario
from dps_env.sources.ground import load_ground
from dps_env.sources.kind import guess_source
from dps_env.utils.errors import InputError
from dps_env.world import World

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def in_inputs(monkeypatch):
    monkeypatch.chdir(Path(__file__).parent / "inputs")


def ground(**settings):
    return load_ground(load_scenario(**settings))


@pytest.mark.parametrize(
    ("file", "count", "first"),
    [
        ("split_dms.csv", 3, [48.136944, 11.575]),
        ("dms_text.csv", 1, [10.136944, 20.575]),
        ("sites.geojson", 1, [10, 20]),
    ],
)
def test_positions(file, count, first):
    points = ground(sites=file).sites.points
    assert (len(points.values), points.geographic) == (count, True)
    np.testing.assert_allclose(points.values[0], first, atol=1e-6)


def test_a_column_of_hemispheres():
    west, east = ground(sites="hemisphere_column.csv").bs_position_m
    assert east[0] - west[0] == pytest.approx(347, abs=0.5)


@pytest.mark.parametrize(
    ("source", "file"), [("sites", "xy_degrees_wide.csv"), ("trace", "xy_degrees_zero_fix.csv")]
)
def test_degrees_under_x_and_y_are_questioned(source, file):
    with pytest.raises(InputError, match=f"{source}_coordinates='lon_lat'"):
        load_scenario(**{source: file})


@pytest.mark.parametrize(
    ("file", "ids", "num_samples"),
    [
        ("point_id.csv", ["A", "B"], 6),
        ("row_id.csv", ["A"], 2),
        ("uid.csv", ["1"], 2),
        ("tracked_at.csv", ["1"], 2),
        ("sumo_empty_step.csv", ["a"], 2),
        ("segments.geojson", ["0", "1", "2", "3", "4"], 84),
        ("one_id_twice.geojson", ["0"], 20),
        ("row_id_and_user.geojson", ["0", "1"], 12),
        ("gnettrack.csv", ["gnettrack.csv"], 4),
    ],
)
def test_users(file, ids, num_samples):
    trace = ground(trace=file).trace
    assert (trace.ids, len(trace.time_s)) == (ids, num_samples)


def test_the_trajectory_wins_over_the_number_of_the_point():
    speed_mps = (
        World(load_scenario(trace="point_id.csv", frame_s=1, num_frames=121))
        .episode(0)
        .next_frames(121)
        .speed_mps
    )
    assert set(speed_mps.ravel()) == {0, 1}


def test_heights_and_powers_in_other_spellings():
    scenario = load_scenario("DPS-Urban-v0", sites="ignored_columns.csv")
    assert scenario.bs_height_m == (40, 12)
    assert scenario.max_power_w == pytest.approx((39.8, 1), abs=0.02)


def test_heights_above_the_sea_warn(advice):
    with pytest.warns(UserWarning, match="sea level") as caught:
        load_scenario("DPS-Urban-v0", sites="z_above_sea.csv")
    assert (
        load_scenario("DPS-Urban-v0", sites="z_above_sea.csv", **advice(caught[0].message)).bs_height_m == 25
    )


@pytest.mark.parametrize(
    ("file", "shape", "axes", "counts"),
    [
        ("three_axes.mat", "(5, 2, 8)", "user,bs,antenna", (5, 2, 8)),
        ("antenna_by_user.mat", "(16, 3)", "antenna,user", (3, 1, 16)),
    ],
)
def test_missing_axes_are_asked_for(advice, file, shape, axes, counts):
    with pytest.raises(InputError, match="frame, user, bs, antenna") as caught:
        load_scenario(channels=file)
    assert shape in str(caught.value)
    assert advice(caught.value) == {"channels_axes": "AXIS,AXIS,..."}
    scenario = load_scenario(channels=file, channels_axes=axes)
    assert (scenario.num_users, scenario.num_bs, scenario.num_antennas) == counts


def test_an_assumed_order_of_axes_is_shown():
    for _ in range(2):  # the second time, the file is still open
        with pytest.warns(UserWarning, match=r"user = 6, bs = 3, antenna = 2.*channels_axes"):
            load_scenario(channels="rx_tx_user_cell.mat")
    scenario = load_scenario(channels="rx_tx_user_cell.mat", channels_axes="_,antenna,user,bs")
    assert (scenario.num_users, scenario.num_bs, scenario.num_antennas) == (3, 2, 6)


def test_titles_that_hold_the_name_of_a_role_are_advised(advice):
    with pytest.raises(InputError) as caught:
        load_scenario(sites="x_itm.csv")
    position_m = ground(sites="x_itm.csv", **advice(caught.value)).bs_position_m
    assert np.ptp(position_m, axis=0).tolist() == [900, 1530]
    with pytest.raises(InputError) as caught:
        load_scenario(sites="ant_azimuth.csv", sectors="file")
    sites = ground(sites="ant_azimuth.csv", sectors="file", **advice(caught.value)).sites
    assert sites.azimuth_deg.tolist() == [0, 120, 240] * 3


def test_a_first_line_with_more_cells_is_no_sample():
    with pytest.warns(UserWarning, match="line 1: 1 row with too many"):
        assert ground(trace="one_like.txt", trace_columns=["time", "id", "x", "y"]).trace.ids == ["1", "2"]


def test_ids_that_the_user_left_out_are_not_asked_for_again():
    with pytest.raises(InputError, match="at the same time") as caught:
        load_scenario(trace="row_id_and_user.geojson", trace_columns={"id": "_"})
    assert "id:_" not in str(caught.value)


@pytest.mark.parametrize("name", ["a.movements", "a.txt"])
def test_bonnmotion_is_sent_to_its_export(write, name):
    path = str(write(Path("bonnmotion.movements").read_text(), name))
    assert guess_source(path) == "trace"
    with pytest.raises(InputError, match=r"BonnMotion.*ns-2"):
        load_scenario(trace=path)


def test_dates_do_not_make_sites_a_trace(write):
    assert guess_source("sites_with_date.csv") == "sites"
    assert load_scenario(sites="sites_with_date.csv").num_bs == 3
    text = "id,seen,x,y\n1,2024-03-15 10:00:00,0,0\n2,2024-03-15 10:00:09,90,0\n"
    with pytest.warns(UserWarning, match="--as trace"):
        assert guess_source(str(write(text))) == "sites"
    assert guess_source(str(write(text.replace("\n2", "\n1")))) == "trace"


def test_a_struct_is_named_and_the_scalar_is_not_blamed(advice):
    with pytest.raises(InputError) as caught:
        load_scenario(channels="struct.mat")
    assert "fc" not in str(caught.value).partition("struct.mat")[2]
    assert advice(caught.value) == {"channels_variable": "c.coeff"}
    with pytest.warns(UserWarning, match="channels_axes"):
        assert load_scenario(channels="struct.mat", channels_variable="c.coeff").num_antennas == 2


def test_one_far_user_need_not_decide_the_layout(advice):
    with pytest.warns(UserWarning, match="trace_fit_share") as caught:
        assert load_scenario(trace="outlier_scale.csv").site_distance_m > 27_000
    world = World(load_scenario(trace="outlier_scale.csv", **advice(caught[0].message)))
    frames = world.episode(0).next_frames(1)
    assert world.scenario.site_distance_m < 300
    assert frames.candidates[0].any(axis=-1).tolist() == [True, True, True, False]
    assert world.layout.area.contains(frames.position_m[0, :3]).all()


@pytest.mark.filterwarnings("default")
def test_bench_names_a_load_that_works_for_a_crowd():
    command = "bench --set trace=crowd.csv --set num_frames=5 --episodes 1 --policy channel"
    output = CliRunner().invoke(app, command.split()).output
    assert all(text in output for text in ("36 users", "dps inspect", "num_users="))


def test_a_file_without_a_header():
    with pytest.raises(InputError, match=r"no header.*trace_columns"):
        load_scenario(trace="headerless.txt")
    trace = ground(trace="headerless.txt", trace_columns=["id", "time", "longitude", "latitude"]).trace
    assert (trace.time_s.tolist(), trace.points.values[0].tolist()) == ([0, 600], [10.9, 20.4])


def test_a_row_without_a_position_is_counted():
    for _ in range(2):  # the second time, the file is still open
        with pytest.warns(UserWarning, match="line 4: 1 row without a position"):
            assert load_scenario(sites="one_bad_row.csv").num_bs == 2


def test_a_trip_far_outside_the_coverage_is_absent():
    scenario = load_scenario(trace="far_trip.csv", sites=[[0, 0], [300, 0]], origin=[10, 20], coverage_m=2000)
    present = World(scenario).episode(0).next_frames(200).candidates.any(axis=-1)
    assert present.mean(axis=0).tolist() == [1, 0]


def test_the_advice_on_scattered_sites_works(advice):
    with pytest.raises(InputError) as caught:
        load_scenario(sites="bad_advice.csv")
    assert advice(caught.value) == {"near": [10, 20], "num_bs": 2}
    assert load_scenario(sites="bad_advice.csv", **advice(caught.value)).num_bs == 2
    assert load_scenario(sites="bad_advice.csv", near=[10, 20]).num_bs == 2
