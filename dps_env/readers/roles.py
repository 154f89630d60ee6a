"""Which column gives which role: by its title, or because the user says so."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from dps_env.utils.errors import InputError, unknown_name

SKIP = "_"
POSITIONS = (("latitude", "longitude"), ("x", "y"), ("point",))

# The roles in the file's order, or pairs of a role and the title or the number of its column.
Columns = Sequence[str] | Sequence[tuple[str, str | int]]

_USERS = ("user", "ue", "vehicle", "veh", "node", "device", "person", "taxi", "car", "agent", "track", "trip")
_ALSO_USERS = ("trajectory", "traj", "trace", "cab", "driver", "ped", "pedestrian", "participant", "subject")
USER_WORDS = (*_USERS, *_ALSO_USERS)
# A bare "id" may only number the rows, so "vehicle_id" and its like come first.
ID_NAMES = (*(f"{user}id" for user in USER_WORDS), "uid", "id", *_USERS, "name", *_ALSO_USERS)
ID_NAMES += ("mmsi", "icao24", "imsi", "imei", "individuallocalidentifier", "tid", "objectid", "objid")

_MEASUREMENT = re.compile(
    r"\b(speed|vel|velocity|v[xyz]?|a[xyz]|acc\w*|alt|altitude|ele|elevation|height|z|heading|course|bearing|angle"
    r"|sat\w*|[hvp]dop|fix|dist\w*|occupancy|zero|days?|date|hour|minute|rssi|rsrp|hr|battery)\b"
)
_MAX_TITLE_CHARACTERS = 80
_BRACKETED_UNIT = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED_UNIT = re.compile(r"(.+)[\W_]([^\W_]+)")


@dataclass(frozen=True, eq=False)
class Role:
    """A column to look for. Names are lower case without separators, the most telling first."""

    names: Sequence[str]
    units: Sequence[str] = ()
    numeric: bool = True
    may_group: bool = True  # whether values of a thousand or more make sense
    letters: str = ""  # the hemispheres of a latitude or a longitude
    implied_units: Mapping[str, str] = field(default_factory=dict)  # by name
    lookalike: str = ""  # a pattern for the words of a title that may mean this role
    part_of: str = ""  # the role that it qualifies
    short_names: Sequence[str] = ()  # those that are enough in a column that follows that role's


@dataclass(frozen=True)
class Schema:
    """The roles of one kind of table. Each has a position, and also the roles in `needs`."""

    source: str  # "sites" or "trace", with which the names of its settings start
    roles: Mapping[str, Role]
    needs: Sequence[str] = ()
    idle: Sequence[str] = ()  # roles that a user may name, though they are not read under these settings


class Choice(NamedTuple):
    place: int
    unit: str = ""
    rival: int | None = None  # the place of another column that fits just as well


@dataclass(frozen=True)
class Wishes:
    """What the user said of each role: its column, or None to leave it out, and its unit."""

    columns: Mapping[str, tuple[str | int | None, str]]
    complete: bool  # whether no other role is looked for

    @classmethod
    def of(cls, columns: Columns | None, schema: Schema) -> "Wishes":
        listed = bool(columns) and isinstance((columns or "")[0], str)
        wishes: dict[str, tuple[str | int | None, str]] = {}
        for place, entry in enumerate(columns or ()):
            label, column = (entry, place) if isinstance(entry, str) else entry
            label = str(label).strip()
            if label in (SKIP, *schema.idle):
                continue
            role, unit = _named_role(label, schema)
            if role in wishes:
                raise InputError(f"{schema.source}_columns has the role {role!r} twice.")
            if isinstance(column, str) and re.fullmatch("#[0-9]{1,4}", column):
                column = int(column[1:])  # the form of a number in a mapping that is written as text
            wishes[role] = None if column == SKIP else column, unit
        return cls(wishes, listed)

    def decide(self, role: str) -> bool:
        """Whether the user has settled this role, so that other columns raise no doubt."""
        return self.complete or role in self.columns

    @property
    def position_places(self) -> list[int]:
        """The places of the coordinates, if all columns are given by place and so need no header."""
        columns = {role: column for role, (column, _) in self.columns.items() if column is not None}
        places = {role: column for role, column in columns.items() if isinstance(column, int)}
        roles = next((roles for roles in POSITIONS if places.keys() >= {*roles}), ())
        return [places[role] for role in roles] if places == columns else []


NO_WISHES = Wishes({}, complete=False)


def key(text: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def words(title: str) -> list[str]:
    """The words of a title such as "Ant_Height" or "TxPowerDbm", in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])(?!B[mW]?\b|W\b(?<=[mk]W))", " ", title[:_MAX_TITLE_CHARACTERS])
    return re.findall(r"[^\W_]+", spaced.casefold())


def is_measurement(title: str) -> bool:
    """Whether a title such as "speed" or "acc_x" names something other than a user or a position."""
    return bool(_MEASUREMENT.search(" ".join(words(title))))


def find_column(titles: Sequence[str], column: str | int) -> int | None:
    """The place of a column that the user names by its title, or by its number from 0."""
    if isinstance(column, int):
        return column if column < len(titles) else None
    for spelling in (str, key):
        spelt = [spelling(title) for title in titles]
        if spelling(column) and spelling(column) in spelt:
            return spelt.index(spelling(column))
    return None


def choose(titles: Sequence[str], schema: Schema, wishes: Wishes) -> dict[str, Choice]:
    """The column of each role that these titles have. Of the ways to give a position, only one is kept."""
    chosen = {}
    for name, (column, unit) in wishes.columns.items():
        if column is not None and (place := find_column(titles, column)) is not None:
            chosen[name] = Choice(place, unit or _unit_in(titles[place], schema.roles[name]))
    for name, role in schema.roles.items():
        if not wishes.decide(name):
            free = set(range(len(titles))) - {choice.place for choice in chosen.values()}
            if choice := _by_title(titles, free, role) or _by_neighbour(titles, free, role, chosen, schema):
                chosen[name] = choice
    named = [
        roles for roles in POSITIONS if any(wishes.columns.get(r, (None,))[0] is not None for r in roles)
    ]
    if position := next((roles for roles in named or POSITIONS if chosen.keys() >= {*roles}), None):
        others = {role for roles in POSITIONS if roles != position for role in roles}
        return {r: choice for r, choice in chosen.items() if not others & {r, schema.roles[r].part_of}}
    return chosen


def missing_roles(chosen: Mapping[str, Choice], schema: Schema) -> list[str]:
    closest = max(POSITIONS, key=lambda roles: sum(role in chosen for role in roles) / len(roles))
    return [role for role in (*schema.needs, *closest) if role not in chosen]


def hinted(titles: Sequence[str], chosen: Mapping[str, Choice], schema: Schema) -> dict[str, int]:
    """A column for each missing role, if just one title has that role's name as a word, as "X_ITM" has."""
    free = {*range(len(titles))} - {choice.place for choice in chosen.values()}

    def places(role: str) -> list[int]:
        named = [place for place in free if {*schema.roles[role].names[:4]} & {*words(titles[place])}]
        return [place for place in named if role in schema.needs or not is_measurement(titles[place])]

    for position in POSITIONS[:2]:
        wanted = (*schema.needs, *position * ("point" not in chosen))
        found = {role: places(role) for role in wanted if role not in chosen}
        if len({own[0] for own in found.values() if len(own) == 1}) == len(found):
            return {role: own[0] for role, own in found.items()}
    return {}


def _named_role(label: str, schema: Schema) -> tuple[str, str]:
    """The role and the unit in a label such as "latitude", "lon" or "power_dbm"."""
    if label in schema.roles:
        return label, ""
    for name, role in schema.roles.items():
        if found := _match(label, role):
            return name, found[1]
    error = unknown_name(f"role in {schema.source}_columns:", label, schema.roles)
    raise InputError(f"{error} The role {SKIP!r} skips a column. A mapping goes from role to column.")


def _by_title(titles: Sequence[str], free: set[int], role: Role) -> Choice | None:
    matches = sorted((found[0], place, found[1]) for place in free if (found := _match(titles[place], role)))
    if not matches:
        return None
    (rank, place, unit), *others = matches
    return Choice(place, unit, others[0][1] if others and others[0][0] == rank else None)


def _by_neighbour(
    titles: Sequence[str], free: set[int], role: Role, chosen: Mapping[str, Choice], schema: Schema
) -> Choice | None:
    """Finds the minutes in a header such as "lat, min, sec, lon, min, sec"."""
    places = [
        c.place for name, c in chosen.items() if role.part_of in (name, schema.roles[name].part_of or name)
    ]
    place = max(places) + 1 if places else -1
    return Choice(place) if place in free and key(titles[place]).rstrip("012") in role.short_names else None


@lru_cache(maxsize=2**14)
def _match(title: str, role: Role) -> tuple[tuple[int, ...], str] | None:
    """The rank and the unit of a title such as "x", "x_km", "X (km)" or "PowerDbm". The lowest rank wins."""
    title, units = title[:_MAX_TITLE_CHARACTERS], ("", *role.units)
    for name, unit, bracketed in _readings(title):
        if name in role.names and unit in units:
            return (0, role.names.index(name), units.index(unit)), unit or role.implied_units.get(name, "")
        if name in role.names and bracketed:  # a unit that will be refused, unless a better column exists
            return (2 * bool(role.units), role.names.index(name), 0), unit
    for unit in role.units:
        name = key(title).removesuffix(unit)
        # A single letter after a short name may be no unit, as in "times" or "xm".
        if name in role.names and (len(unit) > 1 or len(name) > 4) and unit != "s":
            return (1, role.names.index(name), units.index(unit)), unit
    return None


@lru_cache(maxsize=4096)
def _readings(title: str) -> list[tuple[str, str, bool]]:
    """A title as a name alone and as a name with a unit, and whether brackets mark that as a unit."""
    readings = [(key(title), "", False)]
    if bracketed := _BRACKETED_UNIT.fullmatch(title):
        return [(key(bracketed[1]), key(bracketed[2]), True), *readings]
    if suffixed := _SUFFIXED_UNIT.fullmatch(title):
        readings.append((key(suffixed[1]), key(suffixed[2]), False))
    return readings


def _unit_in(title: str, role: Role) -> str:
    """The unit in the title of a column that the user chose, whatever its name."""
    if found := _match(title, role):
        return found[1]
    if bracketed := _BRACKETED_UNIT.fullmatch(title[:_MAX_TITLE_CHARACTERS]):
        return key(bracketed[2])
    last = "".join(words(title)[-1:])
    ends = (unit for unit in role.units if last == unit or (unit.startswith("db") and last.endswith(unit)))
    return next(ends, "")
