"""Columns without a role that may still qualify one: units, hemispheres, and those that look like a role."""

import re

from dps_env.readers.columns import TextColumn
from dps_env.readers.formats.sheet import GEOMETRY
from dps_env.readers.header import Header
from dps_env.readers.roles import POSITIONS, Schema, Wishes, is_measurement, key, words
from dps_env.readers.table import Table

_UNIT_WORDS = {"unit", "units", "uom"}
HEMISPHERE = re.compile(r"[NSEW]|[NS][EW]|(?i:north|south|east|west)")


def may_name_users(title: str, cell: str) -> bool:
    """Whether a column with this title and first cell could hold ids, which are no decimals or times."""
    return not (re.search(r"^-?\d*[.,]\d*[1-9]\d*$|\d:[0-5]\d:[0-5]\d", cell) or is_measurement(title))


def may_matter(header: Header, title: str, cell: str) -> bool:
    """Whether an unused column with this first cell may hold units, hemispheres, ids or a role."""
    wishes = header.wishes
    unsure_of_id = "id" in header.schema.roles and not wishes.decide("id")
    unsure_of_id &= "id" not in header.chosen or key(header.title("id")) == "id"
    return not wishes.complete and bool(
        _UNIT_WORDS.intersection(words(title))
        or HEMISPHERE.fullmatch(cell)
        or "hemi" in key(title)
        or _looks_like(title, header.schema, wishes)
        or (unsure_of_id and may_name_users(title, cell))
    )


def review_unused(table: Table) -> None:
    """Put the columns of units and hemispheres to use, warn of lookalikes, and complete the report."""
    header, report = table.header, table.report
    used = [(header.title(role), role) for role in sorted(header.chosen, key=header.chosen.__getitem__)]
    for title, column in list(table.others.items()):
        if role := _qualified_role(table, title, column):
            used.append((title, role))
            del table.others[title]
    report.columns = [(title, role, table.units.get(role, "")) for title, role in used]
    report.unused = [title for title in header.row.cells if title and title not in (*dict(used), GEOMETRY[0])]
    _warn_of_lookalikes(table)


def _qualified_role(table: Table, title: str, column: TextColumn) -> str | None:
    """Put an unused column to use if it holds hemispheres or units, and return its role."""
    values = [text for text in column.distinct if text]
    if values and all(map(HEMISPHERE.fullmatch, values)) and "latitude" in table.numbers:
        return _as_hemispheres(table, title, column, [own[: 1 + (len(own) == 2)].upper() for own in values])
    if not values or not _UNIT_WORDS.intersection(words(title)):
        return None
    roles, subject = table.header.schema.roles, "".join(w for w in words(title) if w not in _UNIT_WORDS)
    if re.match("coord|pos|xy|length|dist", subject):
        subject = "x"
    if subject:
        meant = [
            r
            for r in table.units
            if subject in (*roles[r].names, key(table.header.title(r))) and roles[r].units
        ]
    else:
        meant = [r for r, unit in table.units.items() if not unit and {*map(key, values)} & {*roles[r].units}]
    meant = sorted({*meant, *(("x", "y") if {"x", "y"} & {*meant} else ())})
    if len({*meant} - {"y"}) > 1 or ("time" in meant and len(values) > 1):
        raise table.error(
            f"it is not clear how the units in {title!r} apply to the {' and '.join(meant)}. Delete that "
            "column, and write each unit into its column's title, as in 'x (km)'."
        )
    for role in meant:
        usual = table.units[role]
        for unit, line in zip(column.distinct, column.first_lines, strict=True):
            table.set_unit(role, key(unit), line)
        if len(values) > 1:
            table.units[role], table.row_units[role] = usual, column
    return f"unit of {' and '.join(meant)}" if meant else None


def _as_hemispheres(table: Table, title: str, column: TextColumn, sides: list[str]) -> str | None:
    """A column of N and S is the hemisphere if it stands by the latitude. Elsewhere it may be a heading."""
    header, roles, used = table.header, table.header.schema.roles, []
    place = header.row.cells.index(title)
    for role in POSITIONS[0]:
        name, letters = f"{role}_hemisphere", roles[role].letters
        if name in table.texts or header.wishes.decide(name) or not all({*own} & {*letters} for own in sides):
            continue
        places = [own.place for other, own in header.chosen.items() if role in (other, roles[other].part_of)]
        follows = place - 1 in places and all(len(own) == 1 for own in sides)
        if re.search(rf"hemi|^(ns|ew)|{role[:3]}", key(title)) or (
            follows and not re.search("head|dir|sector|bear|zone|wind", key(title))
        ):
            table.texts[name] = column
            used.append(name)
        elif letters[1] in sides:
            table.report.warn(
                f"{table.path}: the column {title!r} is not used. If it is the hemisphere of the {role}, set "
                f"{header.setting({name: place})}. If not, set {header.setting({name: None})}."
            )
    return " and ".join(used) or None


def _looks_like(title: str, schema: Schema, wishes: Wishes) -> str | None:
    spelt = " ".join(words(title))
    alike = (
        name for name, role in schema.roles.items() if role.lookalike and re.search(role.lookalike, spelt)
    )
    return next((name for name in alike if not wishes.decide(name)), None)


def _warn_of_lookalikes(table: Table) -> None:
    header = table.header
    for title, column in table.others.items():
        role = _looks_like(title, header.schema, table.header.wishes)
        if role is None or not any(re.search("[1-9]", text) for text in column.distinct):
            continue
        current = header.chosen[role].place if role in header.chosen else None
        start, confirm = f"{table.path}: the column {title!r} is not used", header.setting({role: current})
        if role in ("height", "power", "tilt"):
            has_unit = role != "power" or re.search(r"(db[mw]|\b[mk]?w|watts)$", " ".join(words(title)))
            setting = header.setting({role if has_unit else "power_dbm": header.row.cells.index(title)})
            table.report.warn(
                f"{start}, though it looks like a {role}. To read it{' as dBm' * (not has_unit)}, set "
                f"{setting}. To confirm that it is none, set {confirm}."
            )
        elif current is not None and GEOMETRY[0] not in header.row.cells:
            table.report.warn(
                f"{start}, though it may belong to the {role} in {header.title(role)!r}. To confirm that it "
                f"does not, set {confirm}."
            )
