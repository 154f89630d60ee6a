"""The formats that hold tables of sites or of samples. A file's content tells its format, not its name."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from dps_env.readers.files import side_files
from dps_env.readers.formats import binary, features, gis
from dps_env.readers.formats.delimited import delimited_sheet
from dps_env.readers.formats.sheet import Sheet
from dps_env.readers.text import (
    GUESSED_ENCODINGS,
    MAX_TABLE_BYTES,
    FilePath,
    detect_encoding,
    file_size,
    first_bytes,
    library_errors,
    open_text,
    too_large,
)
from dps_env.utils.errors import InputError

_BINARY = {
    b"PAR1": "parquet",
    b"SQLite format 3\0": "geopackage",
    b"\0\0\x27\x0a": "shapefile",
    b"PK\3\4": "zip",
}
_TEXT = {
    "json": re.compile(r'\s*((```|/[/*]).*\n\s*)?(\[\s*)?\x1e?\{\s*"'),
    "markup": re.compile(r"\s*<(?s:.*?)(?<=[<:])(kml|gpx)[\s>]"),
    "xml": re.compile(r"\s*(```\w*\s*)?<[?!\w]"),
    "ns2": re.compile(r"(?s:.*?)^[ \t]*\$(node_|ns_)", re.MULTILINE),
}
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", re.IGNORECASE)


def identify(path: FilePath, encoding: str | None = None) -> tuple[str, str]:
    """The name of a file's format, and the codec of one that is text."""
    start = first_bytes(path)
    for signature, name in _BINARY.items():
        if start.startswith(signature):
            if sum(map(file_size, [path, *side_files(path).values()])) > MAX_TABLE_BYTES:
                raise too_large(path, MAX_TABLE_BYTES)
            return name, ""
    declared = _DECLARED_ENCODING.match(start)
    codec = detect_encoding(path, MAX_TABLE_BYTES, encoding or (declared[1].decode() if declared else None))
    with open_text(path, codec) as stream:
        head = stream.read(2**16)
    if _is_bonnmotion(path, head):
        return "bonnmotion", codec
    return next((name for name, pattern in _TEXT.items() if pattern.match(head)), "delimited"), codec


def _is_bonnmotion(path: FilePath, head: str) -> bool:
    """Each line is one user's waypoints (time, x, y) from time 0, so the lines differ in length."""
    if not re.fullmatch(r"(#3D)?\s*0(\.0*)? [\d\s.eE+-]*", head):
        return False
    rows = [row for line in head.split("\n", 20)[:-1] if (row := line.split())] or [head.split()]
    if re.search(r"\.movements(\.gz)?$", str(path)):
        return max(map(len, rows)) > 4
    return len({*map(len, rows)}) > 1 and all(len(row) % 3 == 0 and row[0] == "0.0" for row in rows)


@contextmanager
def open_sheets(path: FilePath, moving: bool, encoding: str | None) -> Iterator[list[Sheet]]:
    """The tables in a file. Of waypoints and tracks, `moving` asks for the tracks."""
    name, codec = identify(path, encoding)
    if name == "bonnmotion":
        raise InputError(
            f"{path} is a trace in BonnMotion's own format, which is not read. Export it for ns-2 with "
            "`bm NSFile -f NAME`, and give the file NAME.ns_movements as the trace."
        )
    with ExitStack() as stack:
        if name == "delimited":
            sheet = delimited_sheet(path, stack.enter_context(open_text(path, codec)))
            sheet.guessed_encoding = codec if encoding is None and codec in GUESSED_ENCODINGS else None
            yield [sheet]
            return
        with library_errors(path):
            if name == "json":
                sheets = [features.json_sheet(path, stack.enter_context(open_text(path, codec)))]
            elif name == "markup":
                sheets = [features.markup_sheet(path, stack.enter_context(open_text(path, codec)), moving)]
            elif name == "parquet":
                sheets = [binary.parquet_sheet(path, stack)]
            elif name == "geopackage":
                sheets = gis.geopackage_sheets(path)
            elif name == "shapefile":
                sheets = [gis.shapefile_sheet(path, encoding)]
            elif name == "zip":
                sheets = _archive_sheets(path, stack, moving, encoding)
            else:
                raise InputError(
                    f"{path} is neither a table, KML nor GPX. SUMO and ns-2 files are a trace alone."
                )
        yield sheets


def _archive_sheets(path: FilePath, stack: ExitStack, moving: bool, encoding: str | None) -> list[Sheet]:
    archive = stack.enter_context(zipfile.ZipFile(path))
    # The zipfile module never unpacks more than a member declares.
    if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
        raise too_large(path, MAX_TABLE_BYTES)
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    if "xl/workbook.xml" in names:
        return binary.workbook_sheets(path, stack)
    if shapes := [name for name in names if name.lower().endswith(".shp")]:
        return [gis.zipped_shapefile_sheet(path, archive, name, encoding) for name in shapes]
    for name in names:
        if name.lower().endswith(".kml"):  # by the standard, the first one is the document
            return [features.markup_sheet(path, stack.enter_context(archive.open(name)), moving)]
    raise InputError(f"{path} is a zip archive, but no Excel workbook, KMZ file or Shapefile. Unpack it.")
