"""The positions in a table: from two columns with their qualifiers, from one, or from a format's geometry."""

import itertools
import re

import numpy as np

from dps_env.readers.columns import NumberColumn, PointColumn
from dps_env.readers.formats.sheet import GEOMETRY, WGS84
from dps_env.readers.header import ASKED
from dps_env.readers.points import Points, checked
from dps_env.readers.projection import MAX_RADIUS_M, chord_m, middle
from dps_env.readers.roles import POSITIONS, Role, key
from dps_env.readers.table import Table
from dps_env.readers.text import error_at, place_of
from dps_env.readers.unused import HEMISPHERE
from dps_env.utils.errors import InputError, import_extra

METRES_IN = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "cm": 0.01, "mm": 1e-3}
METRES_IN |= {"ft": 0.3048, "feet": 0.3048}

_PARTS = {
    "minutes": ("minutes", "minute", "mins", "min", "arcmin", "mm", "m"),
    "seconds": ("seconds", "second", "secs", "sec", "arcsec", "ss", "s"),
    "hemisphere": ("hemisphere", "hemis", "hemi", "hem", "direction", "dir", "ref", "ns", "ew", "h"),
}
# The titles under which programs write geometry, whose x is the longitude.
_GEOMETRY_TITLES = ("wkt", "geometry", "geom", "thegeom", "wkbgeometry", "shape", "geo")
_ORDER_IN_TITLE = dict.fromkeys(("latlon", "latlng", "latlong", "latitudelongitude"), "lat_lon")
_ORDER_IN_TITLE |= dict.fromkeys(("lonlat", "lnglat", "longlat", "longitudelatitude"), "lon_lat")


def _angle_roles(role: str, letters: str, spellings: tuple[str, ...], *more: str) -> dict[str, Role]:
    def joined(firsts: tuple[str, ...], seconds: tuple[str, ...]) -> list[str]:
        return [first + second for first, second in itertools.product(firsts, seconds)]

    names = (
        *spellings,
        *joined(("site", "gps"), (role, role[:3])),
        *more,
        *joined(("deg", "degrees"), spellings),
    )
    units = ("deg", "degrees", "degree", "dd", "d", "wgs84", "dms", "decimal", "dec", letters[0].lower())
    lookalike = rf"^({'|'.join(spellings)})\b"
    roles = {
        role: Role(
            (*names, *joined(spellings, ("d",))), units, may_group=False, letters=letters, lookalike=lookalike
        )
    }
    for part, short in _PARTS.items():
        names = (*joined((*spellings, f"site{role[:3]}", f"gps{role}"), short), *joined(short[:2], spellings))
        if part == "hemisphere":
            names, short = (*names, letters.lower()), (letters.lower(),)
        roles[f"{role}_{part}"] = Role(
            names, numeric=part != "hemisphere", may_group=False, part_of=role, short_names=short[:4]
        )
    return roles


POSITION_ROLES = {
    **_angle_roles("latitude", "NS", ("latitude", "lat"), "locationlat", "latitud", "breitengrad"),
    **_angle_roles(
        "longitude",
        "EW",
        ("longitude", "lon", "lng", "long"),
        "sitelng",
        "locationlong",
        "longitud",
        "längengrad",
    ),
    "x": Role(
        ("x", "posx", "xpos", "positionx", "xcoord", "easting", "east", "vehiclex", "personx"),
        (*METRES_IN,),
        lookalike=r"\b(utm|^zone$)",
    ),
    "y": Role(
        ("y", "posy", "ypos", "positiony", "ycoord", "northing", "north", "vehicley", "persony"),
        (*METRES_IN,),
    ),
    "point": Role(
        (*_GEOMETRY_TITLES, *_ORDER_IN_TITLE, "point", "coordinates", "coords", "position", "location")
    ),
}


def in_metres(values: np.ndarray, unit: str) -> np.ndarray:
    return values * METRES_IN.get(unit, 1.0)


def table_points(
    table: Table, mark: str, coordinates: str | None, expected: np.ndarray | None = None
) -> Points:
    """The position in each row, or NaN with a warning. Only the `expected` rows, if given, need one."""
    option = f"{table.header.schema.source}_coordinates"
    columns: list[NumberColumn | PointColumn]
    if table.points is not None:
        points, columns = _from_one_column(table, coordinates, option), [table.points]
    elif "latitude" in table.numbers:
        columns = [table.numbers[role] for role in ("latitude", "longitude")]
        pairs = np.stack([_degrees(table, role, mark) for role in ("latitude", "longitude")], axis=1)
        points = Points(table.path, pairs, table.lines, geographic=True)
        _question_whole_degrees(table, pairs)
    else:
        columns = [table.numbers[role] for role in "xy"]
        pairs = np.stack([table.converted(role, mark, in_metres) for role in "xy"], axis=1)
        crs = table.crs if table.header.title("x") == GEOMETRY[1] else None
        has_unit = table.units["x"] or "x" in table.row_units or table.numbers["x"].rows_in
        points = _located(table, pairs, coordinates or ("metres" if has_unit else None), crs)

    problems = {row: column.problem(row) for column in columns for row in sorted(column.faults)[:1]}
    for row in np.flatnonzero(points.impossible)[:1]:
        in_doubt = points.geographic and "x" in table.numbers
        advice = f" If they are metres, set {option}='metres'." * in_doubt
        problems[row] = f"{points.describe(row)} {points.why_impossible(row)}{advice}"
    unreadable = points.impossible
    for column in columns:
        unreadable[list(column.faults)] = True
    lacking = unreadable | np.isnan(points.values).any(axis=1)
    if problems and unreadable.sum() > np.sum(~lacking):
        raise error_at(table.path, table.lines[min(problems)], problems[min(problems)])
    if lacking.all():
        raise error_at(table.path, table.lines[0], "no row has a position. Fill in both coordinates.")
    points = points.without(lacking)
    if points.geographic and chord_m(middle(points.values[~lacking]), (0, 0)) > 10 * MAX_RADIUS_M:
        points = points.without((points.values == 0).all(axis=1))  # what receivers write without a fix
    rows = np.flatnonzero(~points.known & (True if expected is None else expected))
    if len(rows):
        problem = f"There, {problems[rows[0]]}" if rows[0] in problems else ""
        table.report.skip(
            len(rows), "without a position", place_of(table.path, table.lines[rows[0]]), problem
        )
    return checked(points, option)


def _degrees(table: Table, role: str, mark: str) -> np.ndarray:
    """A latitude or longitude, with the minutes, seconds and hemisphere that other columns may hold."""
    column = table.numbers[role]
    degrees = column.values(mark)
    negative, size = np.signbit(degrees), np.abs(degrees)
    parts = {
        name: scale
        for name, scale in ((f"{role}_minutes", 60), (f"{role}_seconds", 3600))
        if name in table.numbers
    }
    if parts and np.mean(size % 1 > 0) > np.mean(size % 1 == 0):
        table.report.warn(
            f"{table.path}: {column.title!r} has decimals, so {table.header.title(next(iter(parts)))!r} is "
            f"not added to it. To confirm that, set {table.header.setting(dict.fromkeys(parts))}."
        )
        parts = {}
    for name, scale in parts.items():
        part = table.numbers[name].values(mark)
        # Some tables repeat the sign on each part, and the sign of 0 degrees can only be there.
        negative |= part < 0
        faulty = np.abs(part) > 60
        faulty[list(table.numbers[name].faults)] = True
        faulty |= (np.abs(degrees) % 1 > 0) & (np.abs(part) > 0)
        column.faults |= {
            row: f"{degrees[row]:g} with {name} {part[row]:g}" for row in np.flatnonzero(faulty).tolist()
        }
        size = np.where(faulty, np.nan, size + np.abs(np.nan_to_num(part)) / scale)
    if hemispheres := table.texts.get(f"{role}_hemisphere"):
        north, south = tuple(POSITION_ROLES[role].letters)
        sides = np.array([_side(text, north + south) for text in hemispheres.distinct])[hemispheres.codes]
        faulty = ~np.isin(sides, ("", north, south)) | (negative & (size > 0) & (sides == north))
        faulty |= (sides == "") & ~negative & (size > 0) & (sides == south).any()
        for row in np.flatnonzero(faulty).tolist():
            column.faults[row] = f"{degrees[row]:g} {hemispheres.distinct[hemispheres.codes[row]][:20]}"
        negative, size = negative | (sides == south), np.where(faulty, np.nan, size)
    return np.where(negative, -size, size)


def _question_whole_degrees(table: Table, pairs: np.ndarray) -> None:
    """Whole degrees that are each followed by unused columns have probably lost their minutes."""
    header = table.header
    places = [header.chosen[role].place for role in POSITIONS[0]]
    num_parts = min(abs(places[0] - places[1]) - 1, 2)
    following = {place + 1 + step for place in places for step in range(num_parts)}
    unused = {place for place, title in enumerate(header.row.cells) if title in table.report.unused}
    is_whole = not (pairs % 1 > 0).any()
    if is_whole and following and following <= unused and not header.wishes.decide("latitude"):
        parts = [f"{role}_{part}" for role in POSITIONS[0] for part in ("minutes", "seconds")[:num_parts]]
        raise table.error(
            f"the degrees are whole numbers. If {header.listed(sorted(following))} hold their parts, name "
            f"them in {header.setting(dict.fromkeys(parts, ASKED))}. If not, set "
            f"{header.setting({'latitude': places[0]})}."
        )


def _side(text: str, letters: str) -> str:
    """The letter of the hemisphere, "" for a blank, and "?" for anything else."""
    if not HEMISPHERE.fullmatch(text.upper()):
        return "?" * bool(text)
    return next((letter for letter in text.upper()[: 1 + (len(text) == 2)] if letter in letters), "?")


def _from_one_column(table: Table, coordinates: str | None, option: str) -> Points:
    assert table.points is not None
    pairs, forms, title = table.points.values(), table.points.forms, key(table.points.title)
    if len(forms) > 1:
        raise table.error(
            f"the points in {table.points.title!r} are written in different ways. Write them alike."
        )
    form = next(iter(forms), "pair")
    coordinates = "lat_lon" if form == "lat_lon" else coordinates or _ORDER_IN_TITLE.get(title)
    points = _located(table, pairs, coordinates, form if form.startswith("EPSG") else None)
    if not points.may_be_degrees():
        return points
    if form == "geometry" and title in _GEOMETRY_TITLES:
        return Points.of(table.path, pairs, table.lines, "lon_lat")
    # The taxis of Rome, for one, are in WKT with the latitude first.
    raise points.ask_for_coordinates(option, f"{table.points.title!r} does not name a unit or an order")


def _located(table: Table, pairs: np.ndarray, coordinates: str | None, crs: str | None) -> Points:
    """Points from x and y. What the user says they hold overrules the file's coordinate system."""
    if coordinates is not None or crs is None:
        return Points.of(table.path, pairs, table.lines, coordinates)
    table.report.crs = "WGS 84"
    if crs in (WGS84, "EPSG:4979"):
        return Points.of(table.path, pairs, table.lines, "lon_lat")
    pyproj = import_extra("pyproj", "geo")
    advice = f"Export the file in WGS 84, or set {table.header.schema.source}_coordinates."
    if re.search(r"(?i)grids|parameterfile|\binit=|\bfile=|\.(gsb|gtx|tif)", crs):
        raise InputError(
            f"{table.path}: its coordinate system refers to another file, which is not opened. {advice}"
        )
    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        system = pyproj.CRS(crs)
        table.report.crs = system.name
        if system.name.lower().startswith("undefined"):
            return Points.of(table.path, pairs, table.lines, None)
        if system.is_engineering:
            return Points.of(
                table.path, pairs * system.axis_info[0].unit_conversion_factor, table.lines, "metres"
            )
        lon_lat = pyproj.Transformer.from_crs(system, WGS84, always_xy=True).transform(*pairs.T.copy())
    except pyproj.exceptions.ProjError:
        raise InputError(f"{table.path}: its coordinate system {crs[:60]!r} is not known. {advice}") from None
    finally:
        pyproj.network.set_network_enabled(was_online)
    return Points.of(table.path, np.stack(lon_lat, axis=1), table.lines, "lon_lat")
