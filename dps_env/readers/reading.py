"""Streams the wanted columns of one file, or of several that are alike, into a table."""

import re
from array import array
from collections.abc import Callable, Sequence

import numpy as np

from dps_env.readers.columns import NumberColumn, PointColumn, TextColumn, is_number
from dps_env.readers.formats import open_sheets
from dps_env.readers.formats.sheet import Rows, Sheet
from dps_env.readers.header import Header, find_header
from dps_env.readers.report import Report
from dps_env.readers.roles import POSITIONS, Columns, Schema, Wishes, find_column, key
from dps_env.readers.table import TOLERATED_SHARE, Table
from dps_env.readers.text import (
    MAX_LINES,
    MAX_TABLE_BYTES,
    FilePath,
    Files,
    error_at,
    file_size,
    line_in_file,
    place_of,
    too_large,
    too_long,
)
from dps_env.readers.unused import may_matter, review_unused
from dps_env.utils.errors import InputError, unknown_name

Filter = Sequence[tuple[str | int, str | float]]
Collector = tuple[int, Callable[[str, int], None]]  # a place in a row, and what takes its cell and line

_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|gesamt:?|average:?|mean:?", re.IGNORECASE)
_NO_VALUE = re.compile(r"#.*|n/?a|nan|null|none|unknown|missing", re.IGNORECASE)
_MAX_WATCHED_COLUMNS = 32


def read_table(
    path: FilePath,
    schema: Schema,
    *,
    columns: Columns | None = None,
    layer: str | None = None,
    keep: Filter = (),
    encoding: str | None = None,
    rewrite: Callable[[Sequence[str], Rows], Rows] = lambda titles, rows: rows,
) -> Table:
    """Read the rows that pass the filter `keep`, after `rewrite` has seen them."""
    paths = path.paths if isinstance(path, Files) else [path]
    if sum(map(file_size, paths)) > MAX_TABLE_BYTES:
        raise too_large(path, MAX_TABLE_BYTES)
    wishes, reader = Wishes.of(columns, schema), _Reader(path, Report(num_files=len(paths)))
    for index, file in enumerate(paths):
        if len(paths) > 1 and not file_size(file):
            continue
        with open_sheets(file, "time" in schema.needs, encoding) as sheets:
            sheet, header = _pick_sheet(file, sheets, schema, wishes, layer)
            rows = rewrite(header.row.cells, sheet.rows_after(header.row))
            reader.read(
                index, sheet, header, _filtered(file, header, rows, keep, reader.report) if keep else rows
            )
    return reader.finish()


def _pick_sheet(
    path: FilePath, sheets: list[Sheet], schema: Schema, wishes: Wishes, layer: str | None
) -> tuple[Sheet, Header]:
    option, names = f"{schema.source}_layer", [sheet.layer for sheet in sheets]
    if layer is not None and layer not in names:
        if not any(names):
            raise InputError(f"{path} has no worksheets or layers. Leave out {option}.")
        raise unknown_name(f"{option} in {path}:", layer, names)
    fitting, errors = [], []
    for sheet in sheets:
        if layer in (None, sheet.layer):
            try:
                fitting.append((sheet, find_header(path, sheet, schema, wishes)))
            except InputError as error:
                errors.append(error)
    if not fitting:
        several = f" The file has {', '.join(map(repr, names))}; {option} picks one." * (len(errors) > 1)
        raise InputError(f"{errors[0]}{several}")
    if len(fitting) > 1:
        names = [sheet.layer for sheet, _ in fitting]
        raise InputError(
            f"{path} has the tables {', '.join(map(repr, names))}. Pick one: {option}={names[0]!r}."
        )
    return fitting[0]


def _filtered(path: FilePath, header: Header, rows: Rows, keep: Filter, report: Report) -> Rows:
    """The rows in which each column of the filter has one of its values."""
    wanted: dict[int, set[str | float]] = {}
    for column, value in keep:
        place = find_column(header.row.cells, column)
        if place is None:
            raise unknown_name(f"column of {path} in sites_filter:", column, header.row.cells)
        wanted.setdefault(place, set()).add(_comparable(str(value)))
    seen: dict[int, dict[str, None]] = {place: {} for place in wanted}
    num_kept = 0
    for line, cells in rows:
        own = {place: cells[place] for place in wanted if place < len(cells)}
        if all(_comparable(own.get(place, "")) in values for place, values in wanted.items()):
            num_kept += 1
            yield line, cells
            continue
        report.skip(1, "that sites_filter leaves out")
        for place, cell in own.items():
            if len(seen[place]) < 12:
                seen[place][cell] = None
    if not num_kept:
        found = "; ".join(
            f"{header.row.cells[p]!r} has {', '.join(cells)[:200]}" for p, cells in seen.items()
        )
        raise InputError(f"{path}: no row passes sites_filter. The column {found}.")


def _comparable(text: str) -> str | float:
    """Makes "LTE" equal to "lte", and the network code "01" equal to 1."""
    return float(text) if re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]*)?", text) else text.strip().casefold()


class _Reader:
    def __init__(self, path: FilePath, report: Report) -> None:
        self.path, self.report = path, report
        self._table: Table | None = None
        self._lines = array("q")
        self._num_ragged, self._first_ragged = 0, (0, "")
        self._guessed_encoding: str | None = None
        self._num_left_out = 0

    def read(self, index: int, sheet: Sheet, header: Header, rows: Rows) -> None:
        """Add the rows of the file with this index."""
        table = self._table = self._table or self._new_table(sheet, header)
        if _layout(header, sheet.crs) != _layout(table.header, table.crs):
            problem = "the columns differ from the first file's. Pick files that are alike with a pattern."
            raise error_at(self.path, line_in_file(index, header.row.line), problem)
        self._guessed_encoding = self._guessed_encoding or sheet.guessed_encoding
        self._num_left_out += sheet.num_left_out
        collectors: list[Collector] = []
        if index:
            rows = ((line_in_file(index, line), cells) for line, cells in rows)
        for line, cells in self._data_rows(table, header, rows):
            collectors = collectors or self._collectors(table, header, cells)
            for place, add in collectors:
                add(cells[place], line)
            self._lines.append(line)
        if len(self._lines) > MAX_LINES:
            raise too_long(self.path)

    def _data_rows(self, table: Table, header: Header, rows: Rows) -> Rows:
        """The rows without what people put between them, each with a cell for every title."""
        if header.row.line < 0:  # a program wrote this format, and its rows are regular
            yield from rows
            return
        titles, places = header.row.cells, {role: choice.place for role, choice in header.chosen.items()}
        needed = max(places.values()) + 1
        # A row that ends before its position has none. One that ends later may have lost any of its cells.
        position_end = max(places[role] for roles in POSITIONS for role in roles if role in places) + 1
        named = max(needed, *(place + 1 for place, title in enumerate(titles) if title))
        width, last = 0, (0, [""])
        for line, cells in rows:
            is_comment = cells[0].startswith(("#", "```")) and not any(map(is_number, cells[1:]))
            if is_comment or (cells == titles and not header.numbered):
                continue
            if not width and _read_units(table, places, cells, line):
                continue
            width = width or max(len(cells), len(titles))
            if position_end <= len(cells) < needed or len(cells) > width or any(cells[named:]):
                self._note_ragged(line, len(cells), named, header)
                continue
            last = line, cells + [""] * (len(titles) - len(cells))
            yield last
        if _TOTALS.fullmatch(label := next(filter(None, last[1]), "")):
            raise error_at(self.path, last[0], f"{label!r} looks like a row of totals. Delete or rename it.")

    def finish(self) -> Table:
        table, report = self._table, self.report
        # In place of a header, a file may have one line that describes it.
        preamble = table is not None and table.header.numbered and len(self._lines) > 1
        if self._num_ragged > max(TOLERATED_SHARE * (len(self._lines) + self._num_ragged), preamble):
            raise error_at(self.path, *self._first_ragged)
        if table is None:
            raise InputError(f"{self.path}: all the files are empty.")
        if not self._lines:
            raise table.error("there are no rows below the header.")
        line, problem = self._first_ragged
        report.skip(
            self._num_ragged, "with too many or too few cells", place_of(self.path, line), f"There, {problem}"
        )
        table.lines = np.asarray(self._lines)
        report.num_rows = len(table.lines) + sum(report.skipped.values())
        if self._num_left_out:
            report.warn(
                f"{self.path}: {self._num_left_out:,} of the features are left out. Tracks are read only as "
                "a trace, other points only as sites or where there is no track, and routes never."
            )
        review_unused(table)
        if self._guessed_encoding:
            _warn_of_guessed_letters(table, self._guessed_encoding)
        return table

    def _new_table(self, sheet: Sheet, header: Header) -> Table:
        self.report.kind = (
            sheet.kind + f" ({sheet.layer})" * bool(sheet.layer) + " without a header" * header.numbered
        )
        table = Table(self.path, header, self.report, sheet.crs)
        for name, choice in header.chosen.items():
            role, title = header.schema.roles[name], header.title(name)
            table.set_unit(name, choice.unit, header.row.line)
            if name == "point":
                table.points = PointColumn(title)
            elif role.numeric:
                table.numbers[name] = NumberColumn(self.path, title, role.may_group, role.letters, role.units)
            else:
                table.texts[name] = TextColumn()
        return table

    def _collectors(self, table: Table, header: Header, first: list[str]) -> list[Collector]:
        titles = header.row.cells
        if not self._lines:
            unused = sorted({*range(len(titles))} - {choice.place for choice in header.chosen.values()})
            watched = [titles[place] for place in unused if may_matter(header, titles[place], first[place])]
            table.others = {title: TextColumn() for title in watched[:_MAX_WATCHED_COLUMNS]}
        columns = table.numbers | table.texts | ({"point": table.points} if table.points else {})
        collectors: list[Collector] = [(header.chosen[role].place, own.add) for role, own in columns.items()]
        for title, column in table.others.items():
            blank = 0, lambda _, line, column=column: column.add("", line)  # a later file may lack it
            collectors.append((titles.index(title), column.add) if title in titles else blank)
        return collectors

    def _note_ragged(self, line: int, num_cells: int, num_titles: int, header: Header) -> None:
        self._num_ragged += 1
        if self._num_ragged == 1:
            problem = (
                f"the row has {num_cells} cells and the {'others' if header.numbered else 'header'} "
                f"{num_titles}. Give every row a cell for each column, put a value that holds "
                f"{header.row.delimiter!r} in quotes, and delete notes."
            )
            self._first_ragged = line, problem


def _read_units(table: Table, places: dict[str, int], cells: list[str], line: int) -> bool:
    """Take the units from a row that has words or dashes, and no digit, where the numbers belong."""
    if len(cells) <= max(places.values()) or any(map(is_number, cells)):
        return False
    own = {role: cells[place] for role, place in places.items()}
    if any(re.search(r"\d", cell) for cell in own.values()):
        return False
    position = [own[role] for roles in POSITIONS for role in roles if role in own]
    if any(map(_NO_VALUE.fullmatch, position)):
        return False
    # Dashes alone rule off a header. Beside a name, they stand for a position that is not known.
    if not any(key(own[role]) for role in table.numbers) and any(map(key, cells)):
        return False
    for role, cell in own.items():
        table.set_unit(role, key(cell), line)
    return True


def _layout(header: Header, crs: str | None) -> object:
    return {role: choice.unit for role, choice in header.chosen.items()}, crs


def _warn_of_guessed_letters(table: Table, codec: str) -> None:
    """Numbers are the same in every code page, and names are not."""
    for column in table.texts.values():
        for text, line in zip(column.distinct, column.first_lines, strict=True):
            if not text.isascii():
                table.report.warn(
                    f"{place_of(table.path, line)}: the file is not UTF-8, so {text!r} was read as "
                    f"{codec}. Set file_encoding to confirm that code page or to name another."
                )
                return
