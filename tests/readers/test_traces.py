import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest

from dps_env.readers.traces import read_trace
from dps_env.utils.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "trace"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path, **options)

    return read


def walk(times, header="time"):
    return f"{header},id,x,y\n" + "".join(f"{time},a,{20 * step},0\n" for step, time in enumerate(times))


def fcd(*steps, head=""):
    body = "".join(f'<timestep time="{time}">{users}</timestep>\n' for time, users in steps)
    return f'<?xml version="1.0"?>\n{head}<fcd-export>\n{body}</fcd-export>\n'


def car(x, y=0, tag="vehicle", name="0"):
    return f'<{tag} id="{name}" x="{x}" y="{y}"/>'


MIDNIGHT = [datetime(2024, 1, 31, 23, 59, 50) + timedelta(seconds=s) for s in (0, 10, 20)]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S",
        "%d %b %Y %H:%M:%S",
        "%a %B %d %Y %H:%M:%S CET",
        "%H:%M:%S %d-%m-%Y",
        "%Y%m%d%H%M%S",
        "%Y.%m.%d_%H.%M.%S",
        "%Y-%m-%d-%H-%M-%S",
        "%d.%m.%Y %H.%M.%S",
        "%Y%m%d_%H%M%S",
    ],
)
def test_date_spellings_agree_across_midnight(read, spelling):
    assert read(walk(moment.strftime(spelling) for moment in MIDNIGHT)).time_s.tolist() == [0, 10, 20]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (walk([1710496800.1, 1710496810.1, 1710496820.1]), {}),
        (walk([1710496800000, 1710496810000, 1710496820000]), {"time_unit": "ms"}),
        (walk([0, 10000, 20000], "time_ms"), {}),
        (walk([45366.4166666667, 45366.4167824074, 45366.4168981482]), {"time_unit": "days"}),
        (walk(["11:59:50 AM", "12:00:00 PM", "12:00:10 PM"]), {}),
        (walk([moment.strftime("%d.%m.%Y,%H:%M:%S") for moment in MIDNIGHT], "Date,Time"), {}),
        (walk(["2024-03-31T01:59:50+01:00", "2024-03-31T03:00:00+02:00", "2024-03-31T01:00:10Z"]), {}),
        (walk(["01/02/2024 10:00:00", "01/02/2024 10:00:10", "01/02/2024 10:00:20"]), {}),
        (walk(["01/02/2024 23:59:50", "02/02/2024 0:00:00", "02/02/2024 0:00:10"]), {"date_order": "dmy"}),
    ],
)
def test_other_forms_of_time(read, content, options):
    assert read(content, **options).time_s.tolist() == [0, 10, 20]


def test_the_order_of_rows_and_repeated_rows_change_nothing(read):
    rows = ["1,car10,5,0", "0,car2,1,0", "0,car10,4,0", "1,car2,2,0", "0,car2,1,0"]
    for order in (rows, rows[::-1]):
        trace = read("t,id,x,y\n" + "\n".join(order))
        assert trace.ids == ["car2", "car10"]
        assert trace.points.values[:, 0].tolist() == [1, 2, 4, 5]
        assert trace.joined.tolist() == [True, False, True, False]


def test_a_row_number_is_not_taken_for_the_user(read):
    assert read("id,time,vehicle_id,x,y\n1,0,a,0,0\n2,1,a,5,0\n").ids == ["a"]


def test_ids_that_differ_by_a_slip_warn(read):
    with pytest.warns(UserWarning, match="line 4: the ids 'A' and 'a'"):
        read(walk([0, 1]) + "2,A,40,0\n")


def test_gaps_are_long_intervals_blank_positions_and_jumps(read):
    assert read(walk([0, 1, 2, 60, 61])).joined.tolist() == [True, True, False, True, False]
    assert read(walk([0, 1, 2, 60, 61]), max_gap_s=60).joined.tolist() == [True] * 4 + [False]
    with pytest.warns(UserWarning, match="1 row without a position"):
        assert read(walk([0, 1, 2, 3]).replace("40,0", ",")).joined.tolist() == [True, False, False]
    assert read(walk([0, 1, 2, 3]).replace("60,0", "9000,0")).joined.tolist() == [True, True, False, False]


def test_sumo_reads_vehicles_and_persons_and_marks_a_missed_step(read):
    steps = [(t, car(t) * (t != 2) + car(7, t, "person") + car(0, 0, "container")) for t in range(5)]
    trace = read(gzip.compress(fcd(*steps).encode("utf-16")))
    assert trace.ids == ["0", "person 0"]
    assert trace.time_s.tolist() == [0, 1, 3, 4, 0, 1, 2, 3, 4]
    assert trace.joined[:4].tolist() == [True, False, True, False]
    assert trace.points.values[-1].tolist() == [7, 4]


def test_sumo_with_empty_steps_between_samples_and_clock_times(read):
    trace = read(fcd(*[(f"00:00:0{t}", car(t) * (t % 3 == 0)) for t in range(7)]))
    assert trace.time_s.tolist() == [0, 3, 6]
    assert trace.joined.tolist() == [True, True, False]


def test_sumo_geo_output_is_known_by_its_comment_or_by_the_option(read):
    steps = [(0, car(11.575001, 48.137001)), (1, car(11.575101, 48.137001))]
    marked = read(fcd(*steps, head='<!-- <fcd-output.geo value="true"/> -->'))
    for trace in (marked, read(fcd(*steps), coordinates="lon_lat")):
        assert trace.points.geographic
        assert trace.points.values[0].tolist() == [48.137001, 11.575001]
    with pytest.raises(InputError, match=r"line 3: .*trace_coordinates"):
        read(fcd(*steps))


def test_ns2_moves_are_cut_short_by_the_next_command(read):
    trace = read(
        "# nodes: 1\n"
        '$ns_ at 7 "$node_(3) setdest 50 30 3"\n'
        "$node_(3) set X_ 0\n$node_(3) set Y_ 0\n$node_(3) set Z_ 0\n$god_ set-dist 0 1 2\n"
        '$ns_ at 2 "$node_(3) setdest 100 0 10" ;# heads east\n'
        '$ns_ at 3 "$god_ set-dist 0 1 1"\n'
    )
    position = [np.interp([1, 4, 7, 12, 17], trace.time_s, values) for values in trace.points.values.T]
    assert trace.ids == ["3"]
    assert trace.time_s[-1] == 17
    np.testing.assert_allclose(position, [[0, 20, 50, 50, 50], [0, 0, 0, 15, 30]])


PLACED = "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (walk(["01/02/2024 23:59:50", "02/02/2024 00:00:00"]), "line 2: .*date_order='dmy' or"),
        (walk(["13/02/2024 10:00:00", "02/14/2024 10:00:00"]), "line 3: '02/14/2024' is not a date"),
        (walk([1710496800000, 1710496810000]), "line 2: .*trace_time_unit"),
        (walk([45366.4166666667, 45366.4167824074]), "line 3: .*trace_time_unit"),
        (walk(["23:59:50", "00:00:00"]), "line 3: .*midnight"),
        (walk(["10.11.12", "10.11.13"]), "line 2: .*a date or a time"),
        (walk([1710496800000000, 1710496810000000]), "line 2: .*trace_time_unit='us'"),
        (walk(["12:30", "12:31"]), "line 2: '12:30' is not a time"),
        (walk(["2024-03-15T10:00:00Z", "2024-03-15T10:00:01"]), "line 3: .*time zones"),
        (walk(["27 Oct 2024 02:59:00 CEST", "27 Oct 2024 02:00:00 CET"]), "line 3: .*time zones"),
        (walk(["2024-03-15,50", "2024-03-16,10"], "date,time"), "line 3: .*start again on each date"),
        (walk([103059, 103100], "time (hhmmss)"), "line 2: .*hh:mm:ss"),
        (walk([0, 1, 1]), "line 4: .*same time on line 3"),
        (walk([0, "", 2]), "line 3: column 'time' is empty"),
        (walk([0, "NaN", 2]), "line 3: 'NaN' is not a time"),
        ("time,id,x,y\n0,1,0,0\n1,2,5,0\n", "no id has two positions"),
        (fcd((0, car(0)), (1, car(5)))[:-20], "line 4: the XML is broken"),
        (fcd((0, car("1,5"))), "line 3: x is '1,5'"),
        (fcd((0, '<vehicle id="a" pos="3"/>')), "line 3: x is missing"),
        (fcd((0, car(0, name="&a;")), head='<!DOCTYPE d [<!ENTITY a "b">]>'), "line 2: XML entities"),
        ("<routes><vehicle id='a'/></routes>", "no <vehicle> or <person> in a <timestep>"),
        pytest.param("<a>" * 100, "nested", id="deep"),
        pytest.param("<a b='" + "c" * 2**21, "no element follows", id="endless tag"),
        (PLACED + '$ns_ at 0 "$node_(0) setdest 5 5"\n', "line 3: cannot read"),
        (PLACED + '$ns_ at 0 "$node_(0) set', "line 3: cannot read"),
        (PLACED + '$ns_ at 0 "$node_(0) setdest 5,5 5 1"\n', "line 3: x is '5,5'"),
        (PLACED + '$ns_ at 0 "$node_(1) setdest 5 5 1"\n', "line 3: node 1 has no starting point"),
        (PLACED, "no length"),
    ],
)
def test_an_ambiguous_or_broken_trace_names_the_line_and_cause(read, content, message):
    with pytest.raises(InputError, match=f"trace.*{message}"):
        read(content)


def test_an_option_that_the_format_would_ignore_is_refused(read):
    with pytest.raises(InputError, match="ns-2 file, to which trace_coordinates does not apply"):
        read(PLACED, coordinates="lon_lat")
