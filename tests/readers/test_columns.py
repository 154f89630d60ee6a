"""Roles, the columns that qualify them, and the advice that a refusal gives."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dps_env.readers.coordinates import parse_degrees
from dps_env.scenario import Scenario, load_scenario
from dps_env.sources.ground import load_ground
from dps_env.utils.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

SOUTH_WEST = [-(10 + 8 / 60 + 13 / 3600), -20.575]
ROWS = [(user, 10 * step, 500 * user + 7.25 * step, 300.5) for step in range(3) for user in (1, 2)]


@pytest.fixture
def sites(write):
    return lambda text, **settings: load_ground(Scenario(sites=write(text), **settings)).sites


@pytest.fixture
def trace(write):
    return lambda text, **settings: load_ground(Scenario(trace=write(text), **settings)).trace


def table(header, form):
    return header + "".join(form.format(*row) + "\n" for row in ROWS)


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon\n10°08'13\"S,20°34'30\"W",
        "lat;lon\nS 10° 8\u2032 13\u2033;W 20° 34,5\u2032",
        "lat,lon\n10 08 13 S,-20:34:30",
        "lat,lon\n10d08m13sS,20-34-30.0W",
        "lat,lon\n100813S,0203430W",
        "lat,lon\n10S08'13'',20.575 West",
        "LAT_DEG,LAT_MIN,LAT_SEC,LAT_DIR,LON_DEG,LON_MIN,LON_SEC,LON_DIR\n10,8,13,S,20,34,30,W",
        "latd,latm,lats,latNS,longd,longm,longs,longEW\n10,8,13,s,20,34,30,w",
        "LatDeg,LatMin,LatSec,LongDeg,LongMin,LongSec\n-10,8,13,-20,-34,-30",
        "Latitude (deg),Latitude (min),Latitude (sec),Longitude (deg),Longitude (min)\n-10,8,13,-20,34.5",
        "lat,min,sec,N/S,lon,min,sec,E/W\n10,8,13,South,20,34,30,West",
        "lat,a,lon,b\n10.136944444,S,20.575,W",
        "lat,lon,hemisphere\n10.136944444,-20.575,S",
        "lat,lon,hemisphere\n10.136944444,20.575,SW",
        "location\n10°08'13\"S 20°34'30\"W",
        'name,Lat/Long\nA,"(-10.136944444, -20.575)"',
        "name,WKT\nA,POINT Z (-20.575 -10.136944444 0)",
        "name,place,position\nA,B,SRID=4326;POINT(-20.575 -10.136944444)",
    ],
)
def test_spellings_of_one_position(sites, text):
    points = sites(text).points
    assert points.geographic
    np.testing.assert_allclose(points.values, [SOUTH_WEST], atol=1e-8)


@given(
    st.integers(0, 89),
    st.integers(0, 59),
    st.integers(0, 5999),
    st.sampled_from("NS"),
    st.sampled_from(["{}°{}'{}\"{}", "{3} {0} {1} {2}", "{:02}:{:02}:{} {}"]),
)
def test_degrees_minutes_and_seconds(degrees, minutes, centiseconds, letter, form):
    size = degrees + minutes / 60 + centiseconds / 360_000
    text = form.format(degrees, minutes, centiseconds / 100, letter)
    assert parse_degrees(text, "NS") == pytest.approx(size if letter == "N" else -size)
    assert np.isnan(parse_degrees(text, "EW"))


@pytest.mark.parametrize("text", ["10°75'N", "-10 N", "10.5°30'", "N10S", "10°08'13\"O"])
def test_an_angle_that_contradicts_itself_is_no_angle(text):
    assert np.isnan(parse_degrees(text, "NS"))


def test_whole_degrees_before_unknown_columns_are_questioned(sites, advice):
    text = "lat,lat2,lat3,lon,lon2,lon3\n-10,8,13,-20,34,30\n"
    with pytest.raises(InputError, match="whole numbers") as caught:
        sites(text)
    answer = (
        advice(caught.value)["sites_columns"].replace("COLUMN", "{}").format("lat2", "lat3", "lon2", "lon3")
    )
    np.testing.assert_allclose(sites(text, sites_columns=answer).points.values, [SOUTH_WEST])


def test_a_negative_zero_degrees_keeps_its_sign(sites):
    assert sites("lat_d,lat_m,lon_d,lon_m\n51,30,-0,6\n").points.values.tolist() == [[51.5, -0.1]]


def test_a_blank_among_western_hemispheres_is_not_east(sites):
    with pytest.warns(UserWarning, match="1 row without a position"):
        assert len(sites("lat,lon,lon_dir\n51.5,0.1,W\n51.5,0.2,\n")) == 1


def test_columns_of_units(sites):
    found = sites("x,y,height,height_unit,power,power_unit\n0,0,100,ft,30,dBm\n500,0,20,m,5,W\n")
    np.testing.assert_allclose([found.height_m, found.max_power_w], [[30.48, 20], [1, 5]])
    found = sites("x,y,height,power\n0,0,100 ft,30 dBm\n500,0,20,5W\n")
    np.testing.assert_allclose([found.height_m, found.max_power_w], [[30.48, 20], [1, 5]])
    assert sites("x,y,unit\n1,2,km\n").points.values.tolist() == [[1000, 2000]]
    with pytest.raises(InputError, match="units in 'unit'"):
        sites("x,y,height,unit\n1,2,3,km\n")


@pytest.mark.parametrize(
    ("title", "field", "value"),
    [
        ("Structure Hgt (ft)", "height_m", 12.192),
        ("altitude", "height_m", 40),
        ("EIRP_dBW", "max_power_w", 1e4),
        ("TxPwr", "max_power_w", 10),
    ],
)
def test_a_lookalike_warns_until_it_is_mapped_or_left_out(sites, advice, title, field, value):
    text = f"x,y,{title}\n0,0,40\n"
    with pytest.warns(UserWarning, match="is not used") as caught:
        assert np.isnan(getattr(sites(text), field)).all()
    assert getattr(sites(text, **advice(caught[0].message)), field) == pytest.approx([value])
    assert np.isnan(getattr(sites(text, sites_columns={"height": "_", "power": "_"}), field)).all()


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (table("", "{} {} {} {}"), ["id", "time", "x", "y"]),
        (table("Exported today\n\n", "{};z;{};{};{};9").replace(".", ","), "id,_,t,x,y"),
        (table("a,b,c,d\n", "{},{}000,{},{}"), ["id", "time_ms", "x", "y"]),
        (table("a,b (ms),c,d\n", "{},{}000,{},{}"), ["id", "time", "x", "y"]),
        (table("plate,Seen At,x,y\n", "{},{},{},{}"), {"id": "plate", "time": "seen at"}),
        (table("plate,seen,x,y\n", "{},{},{},{}"), "{id:plate,time:seen}"),
        (table("", "{},{},{},{}"), {"id": 0, "time": 1, "x": 2, "y": 3}),
        (table("id,time,lat,lon,a,b\n", "{},{},1,1,{},{}"), {"x": "a", "y": "b"}),
        (table("", "{};{};POINT({} {})"), ["id", "time", "point"]),
    ],
)
def test_the_user_names_the_columns(trace, text, columns):
    found = trace(text, trace_columns=columns)
    assert (found.ids, found.time_s.tolist()) == (["1", "2"], [0, 10, 20] * 2)
    assert found.points.values[:2].tolist() == [[500, 300.5], [507.25, 300.5]]


@pytest.mark.parametrize(
    ("text", "asked", "answer"),
    [
        (table("who,time,x,y\n", "u{},{},{},{}"), "id:COLUMN", "id:who"),
        (table("id,moment,x,y\n", "{},{},{},{}"), "time:COLUMN", "time:moment"),
        (table("id,time,ost,nord\n", "{},{},{},{}"), "latitude:COLUMN,longitude:COLUMN", "x:ost,y:nord"),
        (table("id,time,acc_x,acc_y\n", "{},{},{},{}"), "latitude:COLUMN,longitude:COLUMN", "x:#2,y:#3"),
        (table("id,date,x,y\n", "{},2024-03-15 10:00:{:02},{},{}"), "time:COLUMN", "time:date"),
        (table("id,start_time,end_time,x,y\n", "{},{},0,{},{}"), "time:COLUMN", "time:start_time"),
        (table("id,time,x,nord\n", "{},{},{},{}"), "y:COLUMN", "y:nord"),
        (table("", "{1}\t{0}.0\t{2}\t{3}"), "ROLE,ROLE,...", "time,id,x,y"),
        (table("", "{};2014-02-01 00:00:{:02}+01;POINT({} {})"), "ROLE,ROLE,...", "id,time,point"),
    ],
)
def test_without_evidence_a_refusal_asks(trace, advice, text, asked, answer):
    with pytest.raises(InputError) as caught:
        trace(text)
    assert advice(caught.value) == {"trace_columns": asked}
    found = trace(text, trace_columns=answer)
    assert (len(found.ids), found.time_s.tolist()) == (2, [0, 10, 20] * 2)


@pytest.mark.parametrize(
    "text",
    [
        "Standort;Mast Lat;Mast Long\nA;48,137;11,575\n",
        "lat,lon,power\n48.137,11.575,43\n",
        "lat,lon,Lat\n48.137,11.575,1\n",
    ],
)
def test_the_advice_on_sites_works(sites, advice, text):
    with pytest.raises(InputError) as caught:
        sites(text)
    assert sites(text, **advice(caught.value)).points.values.tolist() == [[48.137, 11.575]]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (["id", "tim", "x", "y"], "Did you mean 'time'"),
        (["id", "time", "x", "x"], "twice"),
        (["id", "_", "x", "y"], "names no time"),
        ({"id": "plate"}, "'plate', which is not there"),
        ({"id": 1.5}, "trace_columns"),
        (["id", "time", "_", "_", "x", "y"], "trace_columns"),
    ],
)
def test_wrong_roles_are_refused(trace, columns, message):
    with pytest.raises(InputError, match=message):
        trace(table("id,time,x,y\n", "{},{},{},{}"), trace_columns=columns)


def test_a_trace_without_ids_is_one_user(trace):
    assert len(trace("time,x,y,speed\n0,0,0,3\n1,3,0,3\n2,7,0,4\n").ids) == 1
    assert len(trace("time,x,y,mode\n0,0,0,a\n1,3,0,a\n2,7,0,b\n", trace_columns={"id": "_"}).ids) == 1


@pytest.mark.parametrize("title", ["route_id", "path"])
def test_a_bare_id_beside_another_kind_of_id_warns(trace, advice, title):
    text = f"id,{title},t,x,y\n1,A,0,0,0\n2,A,10,10,0\n1,B,100,500,0\n2,B,110,510,0\n"
    with pytest.warns(UserWarning, match=title) as caught:
        trace(text)
    assert trace(text, **advice(caught[0].message)).ids == ["1", "2"]
    assert trace(text, trace_columns=f"id:{title}").ids == ["A", "B"]


def test_times_may_be_frame_numbers(trace):
    text = table("id,frame,x,y\n", "{},{},{},{}")
    with pytest.warns(UserWarning, match="frame_s = 0.5"):
        assert trace(text, frame_s=0.5).time_s[1] == 5
    assert trace(text, trace_time_unit="frames").time_s[1] == 1
    assert trace(text, trace_time_unit=0.04).time_s[1] == 0.4
    assert trace(text, trace_columns=["id", "frame", "x", "y"], frame_s=2).time_s[1] == 20


def test_advice_keeps_the_columns_that_qualify_others(sites, advice):
    text = "lat,a,lon,b,power\n10.136944444,S,20.575,W,43\n"
    with pytest.raises(InputError, match="no unit") as caught:
        sites(text)
    np.testing.assert_allclose(sites(text, **advice(caught.value)).points.values, [SOUTH_WEST])


def test_times_of_day_beside_an_unknown_column_of_dates_warn(trace, advice):
    text = "Datum,time,x,y\n14.03.2024,10:00:00,500,0\n15.03.2024,10:00:09,900,0\n"
    with pytest.warns(UserWarning, match="one day") as caught:
        trace(text)
    assert trace(text, **advice(caught[0].message)).time_s[1] == 86409


def test_seconds_are_not_read_without_their_minutes(trace):
    with pytest.raises(InputError, match="only a part of the time"):
        trace("id,minutes,seconds,x,y\na,0,50,0,0\na,1,0,9,0\n")


def test_a_layout_in_metres_is_not_taken_for_degrees(sites):
    points = np.random.default_rng(0).uniform(0, 80, (7, 2))
    assert not sites("x,y\n" + "\n".join(f"{x},{y}" for x, y in points)).points.geographic
    with pytest.raises(InputError, match="sites_coordinates"):
        sites("x,y\n20,10\n20.01,10\n20.01,10.02\n0,0\n")


def test_mappings_stay_hashable_and_survive_json_and_toml(write):
    path = write("radio,net,a,b\nLTE,01,0,0\nNR,1,300,0\nGSM,1,600,0\nLTE,2,900,0\n")
    scenario = Scenario(
        sites=path, sites_columns={"x": "a", "y": 3}, sites_filter={"radio": ["lte", "NR"], "net": 1}
    )
    assert scenario.num_bs == 2
    assert {scenario} == {Scenario(**json.loads(json.dumps(scenario.to_dict())))}
    text = 'sites = "file.csv"\nsites_columns = { x = "a", y = 3 }\n'
    text += 'sites_filter = { radio = ["lte", "NR"], net = 1 }'
    assert load_scenario(scenario=write(text, "a.toml")) == scenario
