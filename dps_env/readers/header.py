"""Finds a table's header and the roles of its columns, or says which setting would."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

from dps_env.readers.columns import is_coordinate, is_number
from dps_env.readers.coordinates import parse_point
from dps_env.readers.formats.sheet import GEOMETRY, Row, Sheet
from dps_env.readers.roles import (
    POSITIONS,
    SKIP,
    Choice,
    Schema,
    Wishes,
    choose,
    find_column,
    hinted,
    key,
    missing_roles,
)
from dps_env.readers.text import FilePath, error_at
from dps_env.utils.errors import InputError

ASKED = "COLUMN"  # stands in a setting where the user must fill in a column

_SAMPLED_ROWS = 200
_LISTED_COLUMNS = 60


@dataclass(frozen=True)
class Header:
    """The titles of a table, and the column of each role. A table without titles has `numbered` ones."""

    row: Row
    chosen: Mapping[str, Choice]
    schema: Schema
    wishes: Wishes
    numbered: bool = False

    def title(self, role: str) -> str:
        return self.row.cells[self.chosen[role].place]

    def reference(self, place: int) -> str:
        """How a setting names a column: without the characters that a shell or a mapping would act on."""
        title = self.row.cells[place]
        text = title if re.fullmatch(r"[\w ./()\[\]-]+", title) else key(title)
        is_clear = key(text) and not self.numbered and find_column(self.row.cells, text) == place
        return text if is_clear else f"#{place}"

    def listed(self, places: Sequence[int]) -> str:
        more = f" and {len(places) - _LISTED_COLUMNS} more" * (len(places) > _LISTED_COLUMNS)
        return ", ".join(repr(self.reference(place)[:80]) for place in places[:_LISTED_COLUMNS]) + more

    def setting(self, changes: Mapping[str, int | str | None]) -> str:
        """The user's setting, but for some roles that move to another place, are `ASKED` or are left out.

        It is one quoted text, which Python, TOML and every shell read alike. A shell splits {"x": 1, "y": 2}.
        """
        changed = {label if label in self.schema.roles else label.rpartition("_")[0] for label in changes}
        places: dict[str, int | str | None] = {
            role + f"_{unit}" * bool(unit): self.chosen[role].place if role in self.chosen else None
            for role, (_, unit) in self.wishes.columns.items()
            if role not in changed
        }
        places |= changes
        if self.wishes.complete and ASKED not in places.values():
            labels = {place: label for label, place in places.items() if isinstance(place, int)}
            entries = [labels.get(place, SKIP) for place in range(max(labels) + 1)]
        else:
            entries = [
                f"{label}:{self.reference(place) if isinstance(place, int) else place or SKIP}"
                for label, place in places.items()
            ]
        return f'{self.schema.source}_columns="{",".join(entries)}"'


def find_header(path: FilePath, sheet: Sheet, schema: Schema, wishes: Wishes) -> Header:
    """The first row that has all the roles needed."""
    if sheet.header is not None:
        candidates: Iterable[tuple[Row, bool]] = [(sheet.header, False)]
    elif places := wishes.position_places:
        candidates = _above_data(sheet, lambda cells: _has_position(cells, places))
    else:
        candidates = ((row, False) for row in sheet.first_rows())
    headers = []
    for row, numbered in candidates:
        header = Header(row, _with_geometry(row.cells, schema, wishes), schema, wishes, numbered)
        complete = not missing_roles(header.chosen, schema) and not _unfound(header)
        # One word such as "Location" may be a title, so a header with two coordinates goes first.
        if complete and "point" not in header.chosen:
            return _checked(path, header)
        if complete or any(row.cells):
            headers.append((complete, len(header.chosen), header))
    complete, _, closest = max(headers, key=lambda entry: entry[:2], default=(False, 0, None))
    if complete and closest:
        return _checked(path, closest)
    raise _refusal(path, sheet, schema, wishes, closest)


def sampled_rows(sheet: Sheet, header: Header) -> list[list[str]]:
    width = len(header.row.cells)
    return [
        (cells + [""] * width)[:width] for _, cells in islice(sheet.rows_after(header.row), _SAMPLED_ROWS)
    ]


def _with_geometry(titles: Sequence[str], schema: Schema, wishes: Wishes) -> dict[str, Choice]:
    """A format's geometry is the position, unless the user names other columns."""
    named = any(role in wishes.columns for roles in POSITIONS for role in roles)
    if tuple(titles[-3:]) == GEOMETRY and not named:
        wishes = Wishes(
            {**wishes.columns, "x": (len(titles) - 2, ""), "y": (len(titles) - 1, "")}, wishes.complete
        )
    return choose(titles, schema, wishes)


def _unfound(header: Header) -> list[str | int]:
    columns = (column for column, _ in header.wishes.columns.values() if column is not None)
    return [column for column in columns if find_column(header.row.cells, column) is None]


def _checked(path: FilePath, header: Header) -> Header:
    for role, choice in header.chosen.items():
        if choice.rival is not None:
            both = f"{header.title(role)!r} and {header.row.cells[choice.rival]!r}"
            advice = f"Choose one, such as the first: {header.setting({role: choice.place})}."
            raise error_at(path, header.row.line, f"{both} both give the {role}. {advice}")
    return header


def _has_position(cells: Sequence[str], places: Sequence[int]) -> bool:
    if len(cells) <= max(places):
        return False
    return (
        bool(parse_point(cells[places[0]]))
        if len(places) == 1
        else all(is_coordinate(cells[p]) for p in places)
    )


def _above_data(sheet: Sheet, is_data: Callable[[list[str]], bool]) -> list[tuple[Row, bool]]:
    """The header above the first row of data, and whether it is only numbers because the file has none."""
    # Commas may be decimal marks, so the other delimiters go first.
    rows = sorted(sheet.first_rows(), key=lambda row: (row.delimiter == " ", row.line, row.delimiter == ","))
    first = next((row for row in rows if is_data(row.cells)), None)
    if first is None:
        return []
    width = len(first.cells)
    # The first row may be a preamble of numbers, so it sets the width only if enough rows are as wide.
    widths = sorted(len(row.cells) for row in rows if row.delimiter == first.delimiter and is_data(row.cells))
    usual = min(width, widths[-1 - max(1, len(widths) // 10)]) if len(widths) > 2 else width
    for row in rows:
        if row.delimiter == first.delimiter and row.line <= first.line and len(row.cells) >= width:
            if any(is_number(cell) or parse_point(cell) for cell in row.cells) or row == first:
                return [(Row(row.line - 1, [str(place) for place in range(usual)], row.delimiter), True)]
            if sum(map(bool, row.cells)) >= max(width / 2, min(width, 2)) and row.delimiter != " ":
                return [(row, False)]
            if row.delimiter == " " and len(row.cells) == width:
                return [(row, False)]
    return []


def _refusal(
    path: FilePath, sheet: Sheet, schema: Schema, wishes: Wishes, closest: Header | None
) -> InputError:
    option = f"{schema.source}_columns"

    def is_data(cells: list[str]) -> bool:
        return sum(map(is_coordinate, cells)) >= 2 or any(
            parse_point(c) and not is_number(c) for c in cells[len(cells) < 2 :]
        )

    if closest is None or (sheet.header is None and len(closest.chosen) < 2):
        for row, numbered in _above_data(sheet, is_data):
            closest = Header(row, {}, schema, wishes, numbered)
    if closest is None:
        advice = f" Its rows have no position where {option} says." if wishes.position_places else ""
        return InputError(f"{path} is empty, or holds no table.{advice}")
    titles, line = closest.row.cells, closest.row.line + closest.numbered
    chosen = _with_geometry(titles, schema, wishes)
    missing = missing_roles(chosen, schema)
    if unfound := _unfound(closest):
        problem = f"{option} names the column {unfound[0]!r}, which is not there."
    elif not missing:
        problem = f"the rows have no position where {option} says."
    elif wishes.complete:
        problem = f"{option} names no {' and '.join(missing)}."
    else:
        problem = f"expected a header that names the {' and '.join(missing)}."
    if closest.numbered:
        first = ", ".join(next(iter(sampled_rows(sheet, closest)), ()))[:200]
        roles = ", ".join((*schema.needs, *(role for role in ("id", "name") if role in schema.roles)))
        advice = (
            f"The file has no header, and starts with {first!r}. Give the role of each column in order, as "
            f'{option}="ROLE,ROLE,...". Roles include {roles}, latitude and longitude, x and y, point, '
            f"and {SKIP} to skip a column."
        )
        return error_at(path, line, f"{problem} {advice}")
    header = Header(closest.row, chosen, schema, wishes)
    if not unfound and (hints := hinted(titles, chosen, schema)):
        pairs = " and ".join(f"{titles[place]!r} is the {role}" for role, place in hints.items())
        advice = f"If {pairs}, set {header.setting(hints)}."
    else:
        lost = [role for role, (column, _) in wishes.columns.items() if column in unfound]
        asked = dict.fromkeys([*missing, *lost] or POSITIONS[0], ASKED)
        advice = f"Name the right ones in {header.setting(asked)}."
        advice += " The position may also be x and y, or point." * (asked.keys() >= {*POSITIONS[0]})
    return error_at(path, line, f"{problem} The columns are {header.listed(range(len(titles)))}. {advice}")
