"""Opens a scenario's files. The last of each kind stays open, since a run makes many worlds from one."""

import os
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

from dps_env.readers.channels import Channels, read_channels
from dps_env.readers.sites import Sites, read_sites, sites_from_points
from dps_env.readers.traces import Trace, read_trace
from dps_env.readers.traces.trace import Remote
from dps_env.settings import Settings
from dps_env.settings.sources import array_source
from dps_env.sources.files import files_of

Content = TypeVar("Content")

_STAMPED_BYTES = 2**18

_latest: dict[str, tuple[Any, Any]] = {}


def open_sites(scenario: Settings) -> Sites | None:
    if scenario.sites is None:
        return None
    if isinstance(scenario.sites, tuple):
        return sites_from_points(scenario.sites, scenario.sites_coordinates)
    return _open(
        read_sites,
        scenario,
        "sites",
        coordinates=scenario.sites_coordinates,
        columns=scenario.sites_columns,
        layer=scenario.sites_layer,
        keep=scenario.sites_filter or (),
        merge_m=scenario.merge_sites_m,
        sectors=scenario.sectors == "file",
        decimal_mark=scenario.decimal_mark,
        encoding=scenario.file_encoding,
    )


def open_trace(scenario: Settings, remote: Remote | None) -> Trace | None:
    if scenario.trace is None:
        return None
    return _open(
        read_trace,
        scenario,
        "trace",
        coordinates=scenario.trace_coordinates,
        columns=scenario.trace_columns,
        layer=scenario.trace_layer,
        time_unit=scenario.trace_time_unit,
        frame_s=scenario.frame_s,
        max_gap_s=scenario.trace_max_gap_s,
        date_order=scenario.date_order,
        decimal_mark=scenario.decimal_mark,
        encoding=scenario.file_encoding,
        remote=remote,
    )


def open_channels(scenario: Settings) -> Channels:
    """The scenario's file of channels or of gains."""
    source = array_source(scenario)
    assert source is not None
    options = {name: getattr(scenario, f"{source}_{name}", None) for name in ("variable", "axes", "unit")}
    return _open(read_channels, scenario, source, **options)


def _open(read: Callable[..., Content], scenario: Settings, source: str, **options: Any) -> Content:
    paths = files_of(scenario, source)
    key = getattr(scenario, source), [_stamp(path, _STAMPED_BYTES // len(paths)) for path in paths], options
    known_key, content = _latest.get(source, (None, None))
    if key != known_key:
        content = read(key[0], **options)
        _latest[source] = key, content
    else:
        content.report.repeat_warnings()
    return content


def _stamp(path: str, num_bytes: int) -> tuple[object, ...] | None:
    """Changes when the file does. A small file can be rewritten within one tick of the clock."""
    if not os.access(path, os.R_OK):
        return None  # the reader says what is wrong
    with open(path, "rb") as file:
        status = os.fstat(file.fileno())
        return path, status.st_ino, status.st_size, status.st_mtime_ns, zlib.crc32(file.read(num_bytes))
