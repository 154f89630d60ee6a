"""The form in which every format hands over its rows: cells of text."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any, NamedTuple

from dps_env.readers.columns import Exact
from dps_env.readers.text import FilePath
from dps_env.utils.errors import InputError

HEADER_SEARCH_LINES = 100
MAX_COLUMNS = 1000
PADDING = " \t\n\0\xa0\u200b\u3000\ufeff"
WGS84 = "EPSG:4326"
# The last columns of a format with geometry. Its z counts from the sea or the ellipsoid, and is no height.
GEOMETRY = ("geometry z", "geometry x", "geometry y")

Rows = Iterator[tuple[int, list[str]]]
Position = Sequence[Any]  # x, y and perhaps z


class Row(NamedTuple):
    line: int
    cells: list[str]
    delimiter: str = ","


@dataclass
class Sheet:
    """A table in a file. Its `header` is known if the format fixes it, and else it is among `first_rows`."""

    kind: str
    rows_after: Callable[[Row], Rows]  # those that are not blank, below a header
    header: Row | None = None
    first_rows: Callable[[], Iterable[Row]] = tuple  # in each way of splitting them, the likeliest first
    layer: str = ""
    crs: str | None = None  # of the geometry
    guessed_encoding: str | None = None
    num_left_out: int = 0  # features of another kind than the rows


def cell(value: Any) -> str:
    """A typed value as text."""
    if isinstance(value, str):
        return value.strip(PADDING)
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float | Decimal):
        number = float(value)
        return Exact(repr(number).removesuffix(".0")) if math.isfinite(number) else ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.hex()
    if isinstance(value, dict | list):
        return json.dumps(value, default=str)
    return "" if value is None else str(value)


def typed_sheet(kind: str, titles: Sequence[str], rows: Callable[[], Iterable[Iterable[Any]]]) -> Sheet:
    """A table whose format names its columns. Messages count its rows as entries."""

    def rows_after(header: Row) -> Rows:
        return ((-number, list(map(cell, row))) for number, row in enumerate(rows(), start=1))

    return Sheet(kind, rows_after, Row(-1, [cell(title) for title in titles]))


def geometry_cells(position: Position) -> list[Any]:
    """The values of the `GEOMETRY` columns."""
    x, y, z, *_ = (*position, None, None, None)
    return [z or None, x, y]


def feature_sheet(
    path: FilePath, kind: str, features: Sequence[tuple[Mapping[str, Any], Position]], crs: str = WGS84
) -> Sheet:
    """A table of features, each with its properties and its position, which is empty if it has none."""
    titles = list(dict.fromkeys(title for properties, _ in features for title in properties))
    if len(titles) > MAX_COLUMNS:
        raise InputError(
            f"{path} has more than {MAX_COLUMNS} different properties. Keep only those you need."
        )
    if not any(position for _, position in features):
        return typed_sheet(kind, titles, lambda: (map(own.get, titles) for own, _ in features))

    def rows() -> Iterator[list[Any]]:
        return ([*map(own.get, titles), *geometry_cells(position)] for own, position in features)

    sheet = typed_sheet(kind, [*titles, *GEOMETRY], rows)
    sheet.crs = crs
    return sheet
