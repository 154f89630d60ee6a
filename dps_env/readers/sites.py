"""Base-station sites from a table or a list of points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from dps_env.readers.columns import find_decimal_mark
from dps_env.readers.points import Points, checked, is_finer_than
from dps_env.readers.positions import METRES_IN, POSITION_ROLES, in_metres, table_points
from dps_env.readers.projection import earth_centred
from dps_env.readers.reading import Filter, read_table
from dps_env.readers.report import Report
from dps_env.readers.roles import Columns, Role, Schema
from dps_env.readers.table import Table
from dps_env.readers.text import FilePath, error_at

_WATTS_IN = {"w": 1.0, "watts": 1.0, "watt": 1.0, "mw": 1e-3, "kw": 1e3}
_WATTS_AT_0_DB = {"dbm": 1e-3, "dbw": 1.0}
_HEIGHT_NAMES = (
    *("height", "antennaheight", "bsheight", "z", "antheight", "antennaht", "antht", "heightagl"),
    *("antennaheightagl", "agl", "mastheight", "towerheight", "txheight", "hbs"),
)
_POWER_NAMES = ("maxpower", "powerlimit", "pmax", "maxtxpower", "txpower", "power", "transmitpower")
_ROLES = POSITION_ROLES | {
    "name": Role(("name", "sitename", "bsname", "site", "label", "siteid", "bs", "id"), numeric=False),
    "height": Role(
        _HEIGHT_NAMES,
        (*METRES_IN, "magl"),
        may_group=False,
        lookalike=r"height|altitud|elevation|h(ö|oe)he|hauteur|altura|\b(hgt|ht|h|hb|agl|a?m?sl|alt|ele|elev|z)\b",
    ),
    "power": Role(
        (*_POWER_NAMES, "bspower"),
        (*_WATTS_IN, *_WATTS_AT_0_DB),
        lookalike=r"power|pwr|eirp|watt|leistung|puissance|potencia|db[mw]$|\b(erp|ptx|pow)\b",
    ),
}
_angle = partial(Role, units=("deg", "degrees"), may_group=False)
_SECTOR_ROLES = {
    "azimuth": _angle(("azimuth", "azimut", "az", "antennaazimuth", "bearing", "direction")),
    "tilt": _angle(("tilt", "downtilt", "totaltilt", "antennatilt"), lookalike="tilt"),
    "electrical_tilt": _angle(("electricaltilt", "electricaldowntilt", "electilt", "etilt")),
    "mechanical_tilt": _angle(("mechanicaltilt", "mechanicaldowntilt", "mechtilt", "mtilt")),
}
TILTS = ("tilt", "electrical_tilt", "mechanical_tilt")
_ALL_DIRECTIONS = ("omni", "omnidirectional", "nd")
# 3GPP's bearings of 30, 150 and 270 degrees from the east, as a compass gives them.
_THREE_AZIMUTHS_DEG = (60.0, 300.0, 180.0)


@dataclass(frozen=True)
class Sites:
    """One entry for each BS, in the order of the file. A value that the file does not give is NaN."""

    points: Points
    names: Sequence[str] | None
    height_m: np.ndarray
    max_power_w: np.ndarray
    azimuth_deg: np.ndarray  # clockwise from north; NaN for a BS that serves all directions
    tilt_deg: np.ndarray  # below the horizon
    site: np.ndarray  # shared by the sectors of one site, and counted from 0 in order of appearance
    report: Report = field(default_factory=Report)
    # By role and by the line of a BS: the line and the problem of a value that cannot be used.
    faults: Mapping[tuple[str, int], tuple[int, str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.height_m)

    def take(self, rows: np.ndarray) -> "Sites":
        names = None if self.names is None else [self.names[row] for row in rows]
        arrays = {
            name: getattr(self, name)[rows] for name in ("height_m", "max_power_w", "azimuth_deg", "tilt_deg")
        }
        return replace(
            self, points=self.points.take(rows), names=names, site=_numbered(self.site[rows]), **arrays
        )

    def check(self, *roles: str) -> None:
        """Refuse a faulty value. This waits until it is known which BSs and which values are used."""
        for line in self.points.lines.tolist() if self.faults else ():
            for role in roles:
                if fault := self.faults.get((role, line)):
                    raise error_at(self.points.source, *fault)

    def in_three_sectors(self) -> "Sites":
        sectors = self.take(np.repeat(np.arange(len(self)), 3))
        return replace(sectors, azimuth_deg=np.tile(_THREE_AZIMUTHS_DEG, len(self)))


def read_sites(
    path: FilePath,
    *,
    coordinates: str | None = None,
    columns: Columns | None = None,
    layer: str | None = None,
    keep: Filter = (),
    merge_m: float | None = None,
    sectors: bool = False,
    decimal_mark: str | None = None,
    encoding: str | None = None,
) -> Sites:
    """Read a table of sites. Rows at one position become one BS, or with `sectors` one for each azimuth."""
    if sectors:
        schema = Schema("sites", _ROLES | _SECTOR_ROLES, needs=("azimuth",))
    else:
        schema = Schema("sites", _ROLES, idle=(*_SECTOR_ROLES,))
    table = read_table(path, schema, columns=columns, layer=layer, keep=keep, encoding=encoding)
    mark = find_decimal_mark(table.numbers.values(), table.header.row.delimiter, decimal_mark)
    points = table_points(table, mark, coordinates)
    values = _Values(table, mark)
    properties = values.heights(), values.powers(), values.azimuths(), values.tilts()
    cells = Sites(points, _names(table), *properties, np.zeros(len(table.lines), int), table.report)
    cells = cells.take(np.flatnonzero(points.known))
    _refuse_degrees(cells.points)
    return _merged(cells, values.faults, merge_m)


def sites_from_points(points: Sequence[Sequence[float]], coordinates: str | None = None) -> Sites:
    """Sites from pairs, or from triples that end in a height. Each stays a site of its own."""
    pairs = np.array([point[:2] for point in points], float)
    height_m = np.array([point[2] if len(point) > 2 else np.nan for point in points], float)
    # There is no line to name, so the negative numbers count entries: see `error_at`.
    located = checked(
        Points.of("sites", pairs, -np.arange(1, len(pairs) + 1), coordinates), "sites_coordinates"
    )
    max_power_w, azimuth_deg, tilt_deg = np.full((3, len(pairs)), np.nan)
    return Sites(located, None, height_m, max_power_w, azimuth_deg, tilt_deg, np.arange(len(pairs)))


def _numbered(keys: np.ndarray) -> np.ndarray:
    """A number for each distinct key, from 0 in order of appearance."""
    _, first, index = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[index]


def _names(table: Table) -> list[str] | None:
    column = table.texts.get("name")
    if column is None:
        return None
    names = [
        " ".join("".join(c if c.isprintable() else " " for c in text).split()) for text in column.distinct
    ]
    return [names[code] for code in column.codes]


class _Values:
    """The optional numbers of each row. One that cannot be used is NaN, and is noted in `faults`."""

    def __init__(self, table: Table, mark: str) -> None:
        self._table, self._mark = table, mark
        self.faults: dict[tuple[str, int], tuple[int, str]] = {}

    def heights(self) -> np.ndarray:
        height_m = self._table.converted("height", self._mark, in_metres)
        return self._valid(
            "height", height_m, (height_m >= 0) & (height_m <= 1000), "from 0 to 1000 m above ground"
        )

    def powers(self) -> np.ndarray:
        watts = self._table.converted("power", self._mark, self._in_watts)
        return self._valid("power", watts, (watts > 0) & np.isfinite(watts), "a positive, finite power")

    def azimuths(self) -> np.ndarray:
        if column := self._table.numbers.get("azimuth"):
            column.faults = {
                row: text for row, text in column.faults.items() if text.lower() not in _ALL_DIRECTIONS
            }
        return self._angles("azimuth", 360) % 360

    def tilts(self) -> np.ndarray:
        """The total tilt, or else the sum of the electrical and the mechanical one."""
        total, *parts = (self._angles(role, 90) for role in TILTS)
        return np.where(np.isnan(total) & ~np.isnan(parts).all(axis=0), np.nansum(parts, axis=0), total)

    def _angles(self, role: str, limit_deg: float) -> np.ndarray:
        angle_deg = self._table.converted(role, self._mark, lambda values, unit: values)
        return self._valid(
            role, angle_deg, np.abs(angle_deg) <= limit_deg, f"within {limit_deg} degrees of 0"
        )

    def _in_watts(self, values: np.ndarray, unit: str) -> np.ndarray:
        if unit in _WATTS_AT_0_DB:
            with np.errstate(over="ignore"):
                return _WATTS_AT_0_DB[unit] * 10 ** (values / 10)
        if unit or np.isnan(values).all():
            return values * _WATTS_IN.get(unit, 1.0)
        header = self._table.header
        setting = header.setting({"power_dbm": header.chosen["power"].place})
        raise self._table.error(
            f"column {header.title('power')!r} has no unit. For dBm, set {setting}. Write power_w there for "
            "watts, or power:_ if it is not the site's power limit."
        )

    def _valid(self, role: str, values: np.ndarray, valid: np.ndarray, rule: str) -> np.ndarray:
        if column := self._table.numbers.get(role):
            written = column.values(self._mark)
            for row in {*np.flatnonzero(~valid & ~np.isnan(values)).tolist(), *column.faults}:
                line, unfit = (
                    int(self._table.lines[row]),
                    f"{written[row]:g} in column {column.title!r} is not {rule}.",
                )
                problem = column.problem(row) if row in column.faults else unfit
                self.faults[role, line] = line, problem
        return np.where(valid, values, np.nan)


def _refuse_degrees(points: Points) -> None:
    """Ask about sites that are spread too widely for the check that all points get."""
    if not points.may_be_degrees() or len(distinct := np.unique(points.values, axis=0)) < 2:
        return
    from scipy.spatial import KDTree

    spacing = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])
    if spacing < 0.2:
        raise points.ask_for_coordinates(
            "sites_coordinates", f"neighbouring sites are only {spacing:.3g} apart"
        )
    # A layout in metres starts near its origin, and a region on Earth seldom does.
    off_origin = np.abs(distinct).min(axis=0) > np.ptp(distinct, axis=0)
    if is_finer_than(distinct, decimals=3) and off_origin.any():
        raise points.ask_for_coordinates(
            "sites_coordinates", "the points are in their range and have many decimals"
        )


def _merged(cells: Sites, faults: Mapping[tuple[str, int], tuple[int, str]], merge_m: float | None) -> Sites:
    """One BS for each site and azimuth, with its first name and tilt and its greatest height and power."""
    points = cells.points if merge_m is None else _gathered(cells.points, merge_m)
    site = _numbered(points.values[:, 0] + 1j * points.values[:, 1])
    keys = site + 1j * np.nan_to_num(cells.azimuth_deg, nan=-1)
    _, first, bs = np.unique(keys, return_index=True, return_inverse=True)
    for values in (cells.height_m, cells.max_power_w):
        np.fmax.at(values, first[bs], values.copy())
    cells.report.skip(len(cells) - len(first), "merged into an earlier row's BS")
    line_of_bs = (
        dict(zip(points.lines.tolist(), points.lines[first[bs]].tolist(), strict=True)) if faults else {}
    )
    kept = {(role, line_of_bs[line]): fault for (role, line), fault in faults.items() if line in line_of_bs}
    return replace(cells, points=points, site=site, faults=kept).take(np.sort(first))


def _gathered(points: Points, radius_m: float) -> Points:
    """Each group moves to its mean. It lies within the radius of its first point, so it cannot chain."""
    from scipy.spatial import KDTree

    distinct, index = np.unique(points.values, axis=0, return_inverse=True)
    place_m = earth_centred(distinct) if points.geographic else distinct
    tree, leader = KDTree(place_m), np.full(len(distinct), -1)
    for row in range(len(distinct)):
        if leader[row] < 0:
            near = np.array(tree.query_ball_point(place_m[row], radius_m))
            leader[near[leader[near] < 0]] = row
    offsets = distinct - distinct[leader]
    if points.geographic:
        offsets -= 360 * np.round(offsets / 360)  # across the date line
    sums = np.zeros_like(distinct)
    np.add.at(sums, leader, offsets)
    means = distinct[leader] + sums[leader] / np.bincount(leader)[leader, None]
    return replace(points, values=means[index.ravel()])
