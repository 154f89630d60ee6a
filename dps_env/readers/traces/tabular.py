"""Traces in a table: a time, a position, and an id unless there is one user."""

import re
from dataclasses import dataclass
from itertools import islice

import numpy as np

from dps_env.readers.columns import NumberColumn, find_decimal_mark, is_number
from dps_env.readers.formats.sheet import GEOMETRY
from dps_env.readers.positions import POSITION_ROLES, table_points
from dps_env.readers.roles import ID_NAMES, Role, Schema
from dps_env.readers.table import Table
from dps_env.readers.text import error_at
from dps_env.readers.traces.times import (
    DAY_S,
    SECONDS_IN,
    clock_seconds,
    is_compact_timestamp,
    timestamp_seconds,
)
from dps_env.readers.traces.trace import Remote, Trace, join_samples, within_reach
from dps_env.readers.traces.users import table_users

_UNIT_SPELLINGS = {"sec": "s", "seconds": "s", "milliseconds": "ms", "\u03bcs": "us", "minutes": "min"}
_UNIT_SPELLINGS |= {"millis": "ms", "msec": "ms", "hours": "h", "frame": "frames"}
_NOT_UNITS = ("utc", "gmt", "local", "hhmmss")
_TIME_NAMES = (
    *("time", "timestamp", "datetime", "t", "timesteptime", "unixtime", "epoch", "seconds"),
    *("trackedat", "recordedat", "gpstime", "basedatetime", "unixtimestamp", "simtime", "ts", "utc"),
)
_FRAME_NAMES = ("frame", "frameid", "frameno", "framenumber", "frameindex", "frameidx", "frames")
SCHEMA = Schema(
    "trace",
    POSITION_ROLES
    | {
        "time": Role(
            (*_TIME_NAMES, *_FRAME_NAMES),
            (*SECONDS_IN, *_UNIT_SPELLINGS, "frames", *_NOT_UNITS),
            numeric=False,
            implied_units=dict.fromkeys(_FRAME_NAMES, "frames"),
            lookalike=r"^(time ?)?(ms|([mun]|milli|micro|nano)sec\w*|millis|nanos|zone|tz|utc offset)$",
        ),
        "id": Role(ID_NAMES, numeric=False),
        "date": Role(("date",), numeric=False),
    },
    needs=("time",),
)
# As Unix time, this many seconds is the year 5138, and this many milliseconds is 1973.
_MAX_PLAUSIBLE_S = 1e11


@dataclass(frozen=True)
class TimeSettings:
    unit: str | float | None  # a name, or a number of seconds
    frame_s: float
    date_order: str | None
    max_gap_s: float | None


def table_trace(
    table: Table,
    coordinates: str | None,
    decimal_mark: str | None,
    settings: TimeSettings,
    remote: Remote | None,
) -> Trace:
    times, counts = table.texts["time"], NumberColumn(table.path, table.header.title("time"))
    firsts = list(islice((text for text in times.distinct if re.search(r"\d", text)), 5))
    counted = sum(is_number(text) and not is_compact_timestamp(text) for text in firsts) > len(firsts) / 2
    if counted:
        for text, line in zip(times.distinct, times.first_lines, strict=True):
            counts.add(text, line)
    mark = find_decimal_mark([*table.numbers.values(), counts], table.header.row.delimiter, decimal_mark)

    named = table.texts["id"].matches(r".") if "id" in table.texts else np.ones(len(table.lines), bool)
    # SUMO writes a row for a step with nobody in it, but a feature on a map always stands for something.
    expected = named | (GEOMETRY[0] in table.header.row.cells)
    points = within_reach(table_points(table, mark, coordinates, expected), remote, table.report)
    # A row without a position marks a gap, unless it does not say whose or when.
    rows = np.flatnonzero(points.known | (named & times.matches(r"\d")))
    table.report.skip(np.sum(~expected & ~points.known), "with nobody in them")
    if counted:
        count = counts.values(mark)[times.codes[rows]]
    table.keep_texts(rows)
    for role in table.texts.keys() & {"time", "id"}:
        for line in table.lines[~table.texts[role].matches(r".")][:1]:
            problem = f"column {table.header.title(role)!r} is empty. Fill it in, or delete the row."
            raise error_at(table.path, line, problem)

    times = table.texts["time"]
    if counted:
        time_s = _counted_seconds(table, count, settings)
    elif clock_seconds(times.distinct[0]) is not None:
        time_s = _clock_seconds(table, settings.date_order)
    elif settings.date_order is None and re.fullmatch(r"\d\d?(\.[0-5]\d){2}", times.distinct[0]):
        problem = "may be a date or a time. Write times of day as hh:mm:ss, or set date_order for dates."
        raise error_at(table.path, table.lines[0], f"{times.distinct[0]!r} {problem}")
    else:
        time_s = timestamp_seconds(table.path, times.distinct, times.first_lines, settings.date_order)[
            times.codes
        ]
    points = points.take(rows)
    ids, user, advice = table_users(table, time_s, points)
    return join_samples(ids, user, time_s, points, settings.max_gap_s, table.report, advice)


def _counted_seconds(table: Table, counts: np.ndarray, settings: TimeSettings) -> np.ndarray:
    times, title = table.texts["time"], table.header.title("time")

    def refuse(wrong: np.ndarray, problem: str) -> None:
        for row in np.flatnonzero(wrong)[:1]:
            raise error_at(
                table.path, table.lines[row], problem.format(times.distinct[times.codes[row]][:40])
            )

    refuse(np.isnan(counts), "{!r} is not a time.")
    named = _UNIT_SPELLINGS.get(table.units["time"], table.units["time"])
    if named in SECONDS_IN and settings.unit not in (None, named):
        raise table.error(f"column {title!r} is in {named}, but trace_time_unit is {settings.unit!r}.")
    refuse(np.full(1, named == "hhmmss"), "write {!r} as hh:mm:ss.")
    larger = [other for other in table.report.unused if re.fullmatch(r"(?i)min(ute)?s?|hours?", other)]
    if larger and title.lower() == "seconds" and counts.max() <= 60:
        raise table.error(
            f"{title!r} is only a part of the time, beside {larger[0]!r}. Join them as hh:mm:ss."
        )
    unit = settings.unit or named
    if unit == "frames" and settings.unit is None and not table.header.wishes.decide("time"):
        table.report.warn(
            f"{table.path}: each step of {title!r} is taken to last frame_s = {settings.frame_s:g} s. Set "
            "trace_time_unit='frames' to confirm that, or to the seconds per step, such as 0.04 for 25 per "
            "second."
        )
    scale = (SECONDS_IN | {"frames": settings.frame_s}).get(unit, 1.0) if isinstance(unit, str) else unit
    described = (
        {"frames": f"frames of {scale:g} s"}.get(unit, unit or "s")
        if isinstance(unit, str)
        else f"steps of {unit:g} s"
    )
    table.report.columns = [
        (name, role, described if role == "time" else own) for name, role, own in table.report.columns
    ]
    too_large = np.abs(counts) > _MAX_PLAUSIBLE_S / scale
    finer = [own for own in ("ms", "us", "ns") if np.abs(counts).max() * SECONDS_IN[own] <= _MAX_PLAUSIBLE_S]
    advice = f" If it is Unix time in {finer[0]}, set trace_time_unit={finer[0]!r}." if finer else ""
    advice = " Correct its unit." if named in SECONDS_IN else advice
    refuse(too_large, f"the time {{!r}} is too large to be in {described}.{advice}")
    dates = table.texts.get("date")
    if dates and len({_day(text) for text in dates.distinct}) > 1 and counts.max() * scale <= DAY_S:
        problem = "the times may start again on each date. Write timestamps, or delete the date column."
        raise error_at(table.path, dates.first_lines[1], problem)
    seconds = (counts - counts.min()) * scale
    # A spreadsheet's serial dates resolve no more than milliseconds.
    return seconds.round(3) if unit == "days" else seconds


def _day(date: str) -> str:
    """Spreadsheets append a time of day to a date; the time column has the real one."""
    return re.sub(r"[T ]\d+:.*", "", date)


def _clock_seconds(table: Table, date_order: str | None) -> np.ndarray:
    """Times of day, on the days of a date column if there is one."""
    times = table.texts["time"]
    clock = [clock_seconds(text) for text in times.distinct]
    if None in clock:
        index = clock.index(None)
        problem = f"{times.distinct[index][:40]!r} is not hh:mm:ss, as the first time is."
        raise error_at(table.path, times.first_lines[index], problem)
    seconds = np.array(clock)
    if dates := table.texts.get("date"):
        texts = [_day(text) for text in dates.distinct]
        days = timestamp_seconds(table.path, texts, dates.first_lines, date_order)
        return days[dates.codes] + seconds[times.codes]
    for title in table.report.unused:
        if re.search(r"(?i)date|^day$|datum|fecha", title) and not table.header.wishes.decide("date"):
            use, skip = (
                table.header.setting({"date": at}) for at in (table.header.row.cells.index(title), None)
            )
            table.report.warn(
                f"{table.path}: all times are taken to be on one day. If {title!r} gives their dates, set "
                f"{use}. To confirm that it does not, set {skip}."
            )
    if seconds.max() < DAY_S and np.diff(np.sort(seconds)).max(initial=0) > DAY_S / 2:
        index = int(seconds.argmin())
        problem = f"{times.distinct[index]!r} may be after midnight. Add a date column, or write timestamps."
        raise error_at(table.path, times.first_lines[index], problem)
    return seconds[times.codes]
