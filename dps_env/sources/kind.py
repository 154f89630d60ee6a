"""Tells whether a file holds sites, a trace or channels."""

import os
import re
import warnings
import zipfile

from dps_env.readers.arrays import HDF5_SIGNATURE
from dps_env.readers.formats import identify, open_sheets
from dps_env.readers.formats.sheet import Sheet
from dps_env.readers.header import Header, sampled_rows
from dps_env.readers.roles import NO_WISHES, choose
from dps_env.readers.text import first_bytes, library_errors
from dps_env.readers.traces.tabular import SCHEMA
from dps_env.utils.errors import InputError

# Not midnight, which spreadsheets append to every date.
_TIME_OF_DAY = re.compile(r"(?<![\d:])(?!0?0:00:00)\d\d?:[0-5]\d:[0-5]\d")
_UNIX_TIME = re.compile(r"1\d{9}(\d{3}){0,3}([.,]\d+)?")


def guess_source(path: str, encoding: str | None = None) -> str:
    """The setting that takes this path. A table is a trace if it has times."""
    if not os.path.isfile(path):
        return "trace"
    start = first_bytes(path)
    if start.startswith((b"\x93NUMPY", b"MATLAB")) or HDF5_SIGNATURE in start or _is_npz(path, start):
        return "channels"
    name, _ = identify(path, encoding)
    if name in ("xml", "ns2", "bonnmotion"):
        return "trace"
    try:
        with open_sheets(path, moving=True, encoding=encoding) as sheets:
            return "trace" if any(_is_trace(path, sheet) for sheet in sheets) else "sites"
    except InputError:
        return "sites"  # whose reader says what is wrong


def _is_npz(path: str, start: bytes) -> bool:
    if not start.startswith(b"PK\3\4"):
        return False
    with library_errors(path), zipfile.ZipFile(path) as archive:
        return any(name.endswith(".npy") for name in archive.namelist())


def _is_trace(path: str, sheet: Sheet) -> bool:
    """A title says so, or else times beside ids that repeat. A list of sites may also have dates."""
    rows = list(sheet.first_rows()) if sheet.header is None else [sheet.header]
    headers = [Header(row, choose(row.cells, SCHEMA, NO_WISHES), SCHEMA, NO_WISHES) for row in rows]
    headers = [header for header in headers if len(header.chosen) > 1 or sheet.header]
    if any("time" in header.chosen for header in headers):
        return True
    if not headers:  # either reader will ask for the columns
        return any(_TIME_OF_DAY.search(c) or _UNIX_TIME.fullmatch(c) for row in rows for c in row.cells)
    samples, user = sampled_rows(sheet, headers[0]), headers[0].chosen.get("id")
    if not any(_TIME_OF_DAY.search(cell) for cells in samples for cell in cells):
        return False
    if user and len({cells[user.place] for cells in samples}) < len(samples):
        return True
    warnings.warn(f"{path} has times, but is read as sites. If it is a trace, add --as trace.", stacklevel=1)
    return False
