"""The time column of a trace: seconds, clock times or timestamps."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from dateutil import parser, tz

from dps_env.readers.text import FilePath, error_at

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "days": 86400.0}
DAY_S = 86400.0

_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)(?:\s*([ap])\.?m\.?)?", re.I)
_NUMERIC_DATE = re.compile(r"(?<![\d:./-])(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?![\d:])")
# Loggers avoid colons, as in 2024.03.15_10.31.58, so that a time can also name a file.
_LOGGED = re.compile(r"^(\d{1,4}([./-])\d\d?\2\d{1,4}|\d{8})[ _T-]+(\d\d?)([.:_-]?)(\d\d)\4(\d\d)(?!\d)")
_COMPACT_TIMESTAMP = re.compile(r"(19|20)\d{12}")
_EPOCH = datetime(1970, 1, 1)


def clock_seconds(text: str) -> float | None:
    """The seconds in "hh:mm:ss", "hh:mm:ss PM" or SUMO's "days:hh:mm:ss", or None for other text."""
    clock = _CLOCK.fullmatch(text)
    if not clock:
        return None
    days, hours, minutes, seconds, half = clock.groups()
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    return int(days or 0) * DAY_S + hour * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))


def is_compact_timestamp(text: str) -> bool:
    """Whether digits such as 20240315103000 spell a date and a time, and not a count."""
    return bool(_COMPACT_TIMESTAMP.fullmatch(text))


def timestamp_seconds(
    path: FilePath, texts: Sequence[str], lines: Sequence[int], date_order: str | None
) -> np.ndarray:
    """The seconds from the first timestamp to each one. The machine's own time zone plays no part."""
    plain = [_LOGGED.sub(r"\1 \3:\5:\6", text) for text in texts]
    order = date_order or _find_date_order(path, plain, lines)
    seconds = np.empty(len(texts))
    for index, (text, line) in enumerate(zip(texts, lines, strict=True)):
        try:
            moment, zone = _parse(plain[index], order)
        except (ValueError, OverflowError):
            problem = (
                f"{text[:40]!r} is not a time. Write seconds, hh:mm:ss or a timestamp: 2024-03-15 10:30:00."
            )
            raise error_at(path, line, problem) from None
        if index == 0:
            first, first_zone = moment, zone
        if zone != first_zone:
            raise error_at(
                path,
                line,
                f"{text!r} and the first time, {texts[0]!r}, do not give their time zones alike. "
                "Give every timestamp an offset such as +01:00, or none.",
            )
        seconds[index] = (moment - first).total_seconds()
    return seconds


def _find_date_order(path: FilePath, texts: Sequence[str], lines: Sequence[int]) -> str:
    """The one order in which all dates such as 01/02/2024 are valid."""
    dates: dict[str, tuple[re.Match[str], int]] = {}
    others = False
    for text, line in zip(texts, lines, strict=True):
        if date := _NUMERIC_DATE.search(text):
            dates.setdefault(date[0], (date, line))
        else:
            others = True
    orders = ["dmy", "mdy", "ymd"]
    for date, line in dates.values():
        orders = [order for order in orders if _iso_date(date, order)]
        if not orders:
            raise error_at(path, line, f"{date[0]!r} is not a date, in the order that the other rows use.")
    # Only differences of time matter, so one date alone can be read in any valid order.
    readings = {tuple(_iso_date(date, order) for date, _ in dates.values()) for order in orders}
    dotted = all(date[2] == "." and len(date[4]) == 4 for date, _ in dates.values())
    if len(readings) == 1 or (len(dates) == 1 and not others) or dotted:
        return orders[0]
    date, line = next(iter(dates.values()))
    choices = " or ".join(f"date_order={order!r}" for order in orders)
    raise error_at(path, line, f"the date {date[0]!r} is ambiguous. Set {choices}.")


def _iso_date(date: re.Match[str], order: str) -> str | None:
    parts = dict(zip(order, (date[1], date[3], date[4]), strict=True))
    year = int(parts["y"]) + (0 if len(parts["y"]) == 4 else 1900 if int(parts["y"]) >= 70 else 2000)
    try:
        return datetime(year, int(parts["m"]), int(parts["d"])).date().isoformat()
    except ValueError:
        return None


def _parse(text: str, order: str) -> tuple[datetime, str]:
    """A moment, and how it gives its zone: "offset", "" or a name such as "CET", which has no sure offset."""
    if date := _NUMERIC_DATE.search(text):
        iso = _iso_date(date, order)
        if iso is None:
            raise ValueError(text)
        text = text.replace(date[0], iso, 1)
    zone = ""

    def find_zone(name: str | None, offset: int | None) -> tz.tzoffset | None:
        nonlocal zone
        zone = name or ""
        return None if offset is None else tz.tzoffset(None, offset)

    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        # dateutil fills what is missing from the default, and would take "12:30" or "May" for a timestamp.
        moment = parser.parse(text, default=_EPOCH, tzinfos=find_zone)
        if moment != parser.parse(text, default=datetime(1971, 3, 3), tzinfos=find_zone):
            raise
    return (moment, "offset") if moment.tzinfo else (moment.replace(tzinfo=UTC), zone)
