"""Compact collectors for the cells of a table, and the rules for reading a number."""

import math
import re
import unicodedata
from array import array
from collections.abc import Iterable, Sequence

import numpy as np

from dps_env.readers.coordinates import parse_degrees, parse_point
from dps_env.readers.text import FilePath, error_at
from dps_env.utils.errors import InputError

_BLANKS = frozenset({"", "na", "n/a", "nan", "null", "none", "-", "#n/a", "\\n"})
_OTHER_MARK = {".": ",", ",": "."}
_SIMPLE = re.compile(r"[+-]?(?:\d+(?P<mark>[.,])?\d*|(?P<leading>[.,])\d+)(?:[eE][+-]?\d+)?")
_WITH_UNIT = re.compile(r"(.{0,30}\d) ?([A-Za-z]+)")
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[.,' \u2019])\d{3}(?:(?P=group)\d{3})*(?:(?P<mark>[.,])\d+)?"
)


class Exact(str):
    """A number from a format that has types, in which the decimal mark is never in doubt."""


class TextColumn:
    """Text cells, with each distinct one stored once."""

    def __init__(self) -> None:
        self._codes = array("i")
        self._code_of: dict[str, int] = {}
        self.first_lines = array("q")

    def add(self, text: str, line: int) -> None:
        if not text.isascii():
            text = unicodedata.normalize("NFC", text)
        code = self._code_of.get(text)
        if code is None:
            code = self._code_of[text] = len(self._code_of)
            self.first_lines.append(line)
        self._codes.append(code)

    @property
    def distinct(self) -> list[str]:
        return list(self._code_of)

    @property
    def codes(self) -> np.ndarray:
        """For each cell, its index in `distinct`."""
        return np.asarray(self._codes)

    def matches(self, pattern: str) -> np.ndarray:
        """For each cell, whether the pattern occurs in it."""
        search = re.compile(pattern).search
        return np.array([search(text) is not None for text in self._code_of])[self.codes]

    def take(self, rows: np.ndarray, lines: np.ndarray) -> "TextColumn":
        """The cells of these rows, which are on these lines."""
        column, distinct = TextColumn(), self.distinct
        for code, line in zip(self.codes[rows].tolist(), lines.tolist(), strict=True):
            column.add(distinct[code], line)
        return column


class NumberColumn:
    """Numeric cells. A blank one is NaN, and so is one in `faults`, which maps its row to its text.

    In "1.234" and "1,234" the mark may group thousands. Such cells are noted, and `values` settles
    them once the whole file has shown which decimal mark it uses.
    """

    def __init__(
        self, path: FilePath, title: str, may_group: bool = True, letters: str = "", units: Sequence[str] = ()
    ) -> None:
        """`letters`, "NS" or "EW", admits degrees with minutes or a hemisphere. A cell may end in a unit."""
        self.path, self.title, self._letters, self._units = path, title, letters, units
        self.faults: dict[int, str] = {}
        self.rows_in: dict[str, list[int]] = {}  # by the unit that their cells name
        self.certain: dict[str, tuple[int, str]] = {}  # decimal mark -> the first line and cell that prove it
        self.doubtful: dict[str, tuple[int, str]] = {}  # mark -> the first line and cell that leave it open
        self._may_group = may_group
        self._values = array("d")
        self._doubtful_rows = {".": array("q"), ",": array("q")}

    def add(self, text: str, line: int) -> None:
        self._values.append(float(text) if type(text) is Exact else self._parse(text, line))

    def values(self, decimal_mark: str) -> np.ndarray:
        values = np.array(self._values)
        grouped = np.asarray(self._doubtful_rows[_OTHER_MARK[decimal_mark]])
        values[grouped] = np.rint(values[grouped] * 1000)
        return values

    def problem(self, row: int) -> str:
        return f"{self.faults[row]!r} in column {self.title!r} is not a finite number."

    def _parse(self, cell: str, line: int) -> float:
        text = cell if cell.isascii() else _plain_digits(cell)
        if simple := _SIMPLE.fullmatch(text):
            mark = simple["mark"] or simple["leading"]
            value = float(text.replace(",", "."))
            if mark and self._may_group and text[-4:-3] == mark and _GROUPED.fullmatch(text):
                self.doubtful.setdefault(mark, (line, cell))
                self._doubtful_rows[mark].append(len(self._values))
                return value
        elif text.lower() in _BLANKS:
            return math.nan
        elif (grouped := _GROUPED.fullmatch(text)) and grouped["group"] != grouped["mark"]:
            mark = grouped["mark"] or _OTHER_MARK.get(grouped["group"])
            value = float(text.replace(grouped["group"], "").replace(",", "."))
        elif not self._letters and (own := _WITH_UNIT.fullmatch(text)) and own[2].lower() in self._units:
            self.rows_in.setdefault(own[2].lower(), []).append(len(self._values))
            return self._parse(own[1], line)
        else:
            mark, value = None, parse_degrees(cell, self._letters) if self._letters else math.nan
        if not math.isfinite(value):
            self.faults[len(self._values)] = cell[:40]
            return math.nan
        if mark and mark not in self.certain:
            self.certain[mark] = (line, cell)
        return value


class PointColumn:
    """Cells with both coordinates. `forms` collects how they are written: see `parse_point`."""

    def __init__(self, title: str) -> None:
        self.title = title
        self.faults: dict[int, str] = {}
        self.forms: set[str] = set()
        self._values = array("d")

    def add(self, text: str, line: int) -> None:
        if point := parse_point(text):
            self.forms.add(point[2])
        elif text.lower() not in _BLANKS:
            self.faults[len(self._values) // 2] = text[:40]
        self._values.extend(point[:2] if point else (math.nan, math.nan))

    def values(self) -> np.ndarray:
        return np.array(self._values).reshape(-1, 2)

    def problem(self, row: int) -> str:
        return f"{self.faults[row]!r} in column {self.title!r} is not a point."


def is_number(text: str) -> bool:
    text = _plain_digits(text)
    return bool(_SIMPLE.fullmatch(text) or _GROUPED.fullmatch(text))


def is_coordinate(text: str) -> bool:
    return is_number(text) or any(math.isfinite(parse_degrees(text, letters)) for letters in ("NS", "EW"))


def find_decimal_mark(columns: Iterable[NumberColumn], delimiter: str, chosen: str | None) -> str:
    """The decimal mark that settles the doubtful cells of a file: the chosen one, or the one it proves."""
    columns = list(columns)
    proven = {mark for column in columns for mark in column.certain}
    doubted = {mark for column in columns for mark in column.doubtful}
    if chosen:
        for column in columns:
            if clash := column.certain.get(_OTHER_MARK[chosen]):
                raise error_at(column.path, clash[0], f"{clash[1]!r} does not fit decimal_mark={chosen!r}.")
        return chosen
    if not doubted:
        return "."
    if len(proven) == 1:
        (mark,) = proven
        # A proof in one column does not turn the other mark into grouping in a column that lacks it.
        unproven = [c for c in columns if _OTHER_MARK[mark] in c.doubtful and mark not in c.certain]
        if unproven:
            raise _ambiguous(unproven[0])
        return mark
    usual = {",": ".", ";": ","}.get(delimiter)
    if not proven and usual and doubted == {usual}:
        return usual
    raise _ambiguous(next(column for column in columns if column.doubtful))


def _ambiguous(column: NumberColumn) -> InputError:
    mark, (line, cell) = next(iter(column.doubtful.items()))
    return error_at(
        column.path,
        line,
        f"{cell!r} in column {column.title!r} is ambiguous. Set decimal_mark={mark!r} if it has decimals, "
        f"or decimal_mark={_OTHER_MARK[mark]!r} if it means {cell.replace(mark, '')}.",
    )


def _plain_digits(text: str) -> str:
    """Undo full-width digits, no-break spaces, the typographic minus and a degree sign."""
    if any(unicodedata.category(character) == "No" for character in text):
        return text  # "10²" must not become 102
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").removesuffix("°").strip()


def finite_number(path: FilePath, line: int, name: str, text: str | None) -> float:
    """A number in a file that a program wrote, where the decimal mark is a point."""
    try:
        value = float(text or "")
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        found = "missing" if text is None else f"{text[:40]!r}, not a finite number"
        raise error_at(path, line, f"{name} is {found}.")
    return value
