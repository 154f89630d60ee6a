"""The columns of a table once it is read."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from dps_env.readers.columns import NumberColumn, PointColumn, TextColumn
from dps_env.readers.header import Header
from dps_env.readers.report import Report
from dps_env.readers.roles import key
from dps_env.readers.text import FilePath, error_at
from dps_env.utils.errors import InputError

# A file with more faulty rows than this share is not damaged in places, but misunderstood.
TOLERATED_SHARE = 0.1


@dataclass
class Table:
    """The wanted columns by role, and as `others` the unused ones that may qualify them, by title."""

    path: FilePath
    header: Header
    report: Report
    crs: str | None
    units: dict[str, str] = field(default_factory=dict)  # "" where the file names none
    row_units: dict[str, TextColumn] = field(default_factory=dict)
    numbers: dict[str, NumberColumn] = field(default_factory=dict)
    texts: dict[str, TextColumn] = field(default_factory=dict)
    points: PointColumn | None = None
    others: dict[str, TextColumn] = field(default_factory=dict)
    lines: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # of each row

    def error(self, problem: str) -> InputError:
        return error_at(self.path, self.header.row.line, problem)

    def converted(self, role: str, mark: str, convert: Callable[[np.ndarray, str], np.ndarray]) -> np.ndarray:
        """The numbers of a role, each passed through `convert` with its unit. All NaN if it has no column."""
        if role not in self.numbers:
            return np.full(len(self.lines), np.nan)
        column, units = self.numbers[role], np.full(len(self.lines), self.units[role], object)
        if own := self.row_units.get(role):
            units = np.array([key(unit) or self.units[role] for unit in own.distinct], object)[own.codes]
        for unit, rows in column.rows_in.items():
            units[rows] = unit
        values = column.values(mark)
        for unit in set(units):
            values[units == unit] = convert(values[units == unit], unit)
        return values

    def keep_texts(self, rows: np.ndarray) -> None:
        """Narrow the lines and the columns of text to these rows, once the numbers have been used."""
        if len(rows) < len(self.lines):
            self.lines = self.lines[rows]
            for columns in (self.texts, self.others):
                columns.update({name: column.take(rows, self.lines) for name, column in columns.items()})

    def set_unit(self, role: str, unit: str, line: int) -> None:
        known = self.header.schema.roles[role].units
        if unit and known and unit not in known:
            problem = f"column {self.header.title(role)!r} is in {unit!r}. Use one of: {', '.join(known)}."
            raise error_at(self.path, line, problem)
        self.units[role] = unit or self.units.get(role, "")
