"""The settings that name a user's own sites, trace, channels or gains, and say how to read them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from dps_env.settings.record import WHOLE, Length, Positive, Record, require
from dps_env.settings.values import absolute_path, frozen_value, words

SOURCES = ("sites", "trace", "channels", "gains")
MAPPINGS = ("sites_columns", "sites_filter", "trace_columns")

_ARRAY_FIELDS = {
    "channels": ("channels_variable", "channels_axes", "channels_range"),
    "gains": ("gains_variable", "gains_axes", "gains_range", "gains_unit"),
}


def _as_pairs(value: Any) -> Any:
    """A mapping as pairs, which are hashable and survive JSON. A key with a list has a pair for each entry.

    Text is read as a shell leaves a list or a mapping: "id,time,x,y" or "{radio:LTE}".
    """
    if isinstance(value, str):
        entries = [entry.replace("=", ":", 1).partition(":") for entry in value.strip("{}").split(",")]
        return tuple((key.strip(), own.strip()) if colon else key for key, colon, own in entries)
    if not isinstance(value, Mapping):
        return value
    items = [(key, frozen_value(key, own)) for key, own in value.items()]
    return tuple((key, one) for key, own in items for one in (own if isinstance(own, tuple) else [own]))


File = Annotated[str, Field(min_length=1), BeforeValidator(absolute_path)]
Column = str | Annotated[int, Field(ge=0)]  # its title, or its number from 0
Columns = Annotated[tuple[str, ...] | tuple[tuple[str, Column], ...], BeforeValidator(_as_pairs)]
Filter = Annotated[tuple[tuple[Column, str | int | float | bool], ...], BeforeValidator(_as_pairs)]
# A shell strips the quotes from a name such as '2024'.
Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Axes = Annotated[tuple[str, ...], BeforeValidator(words)]
Coordinates = Literal["metres", "lat_lon", "lon_lat"]
Time = Annotated[float, Field(ge=0)]
FrameNumber = Annotated[int, Field(ge=0), WHOLE]
Sectors = Annotated[Literal[1, 3, "file"], WHOLE]


class SourceSettings(Record):
    sites: File | tuple[tuple[float, ...], ...] | None = None
    sites_coordinates: Coordinates | None = None
    sites_columns: Columns | None = None
    sites_layer: Name | None = None
    sites_filter: Filter | None = None
    merge_sites_m: Length | None = None
    sectors: Sectors = 1
    near: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    trace: File | tuple[File, ...] | None = None
    trace_coordinates: Coordinates | None = None
    trace_columns: Columns | None = None
    trace_layer: Name | None = None
    trace_time_unit: Literal["s", "ms", "us", "ns", "min", "h", "days", "frames"] | Positive | None = None
    trace_range_s: tuple[Time, ...] | None = None
    trace_max_gap_s: Positive | None = None
    trace_fit_share: Annotated[float, Field(gt=0, le=1)] | None = None
    coverage_m: Length | None = None
    channels: File | None = None
    channels_variable: Name | None = None
    channels_axes: Axes | None = None
    channels_range: tuple[FrameNumber, ...] | None = None
    gains: File | None = None
    gains_unit: Literal["linear", "db", "dbm"] | None = None
    gains_variable: Name | None = None
    gains_axes: Axes | None = None
    gains_range: tuple[FrameNumber, ...] | None = None
    decimal_mark: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    file_encoding: str | None = None


def array_source(scenario: SourceSettings) -> str | None:
    """The setting whose file gives every link, "channels" or "gains", if there is one."""
    return "gains" if scenario.gains else "channels" if scenario.channels else None


def check_sources(scenario: SourceSettings) -> None:
    """The rules on a user's own network, which must hold before its files are read."""
    sites, near, origin = scenario.sites, scenario.near, scenario.origin
    if source := array_source(scenario):
        _check_array_source(scenario, source)
    require(
        not isinstance(sites, tuple) or (len(sites) > 0 and all(len(point) in (2, 3) for point in sites)),
        "sites must be the path of a file, or a list of points [x, y] or [x, y, height].",
        "sites",
    )
    require(
        scenario.sectors != "file" or isinstance(sites, str),
        "sectors='file' reads an azimuth for each BS, so sites must be the path of a file.",
        "sectors",
        "sites",
    )
    require(scenario.trace != (), "trace must list one file or more.", "trace")
    require(near is None or len(near) == 2, "near must be [latitude, longitude].", "near")
    require(near is None or sites is not None, "near picks from sites, so it needs sites.", "near")
    require(
        origin is None or (len(origin) == 2 and abs(origin[0]) <= 90 and abs(origin[1]) <= 360),
        "origin must be [latitude, longitude], in degrees.",
        "origin",
    )
    for field in ("trace_range_s", "channels_range", "gains_range"):
        span = getattr(scenario, field)
        rising = span is None or (len(span) == 2 and span[0] < span[1])
        require(rising, f"{field} must be [start, stop], with start before stop.", field)


def _check_array_source(scenario: SourceSettings, source: str) -> None:
    message = "gains cannot be used with channels, which hold their gains already. Give one of them."
    require(scenario.gains is None or scenario.channels is None, message, "gains", "channels")
    require(
        scenario.sites is None and scenario.trace is None,
        f"{source} cannot be used with sites or a trace. Save the positions in the file of {source}.",
        *SOURCES,
    )
    # A range that was ignored would mix the frames of training and evaluation.
    other = "channels" if source == "gains" else "gains"
    for own, foreign in zip(_ARRAY_FIELDS[source], _ARRAY_FIELDS[other], strict=False):
        message = f"{foreign} belongs to {other}, but the file is given as {source}. Rename it to {own}."
        require(getattr(scenario, foreign) is None, message, foreign)
    require(
        scenario.gains is None or scenario.gains_unit is not None,
        'gains needs a gains_unit. Set gains_unit="linear" for the power gain of one antenna. '
        'Set gains_unit="db" for that gain in dB. Set gains_unit="dbm" for received power, such as RSRP.',
        "gains_unit",
        "gains",
    )


def idle_source_settings(scenario: SourceSettings) -> dict[str, str]:
    sites, trace, channels, gains = (getattr(scenario, source) is not None for source in SOURCES)
    of_trace = ("trace_coordinates", "trace_time_unit", "trace_range_s", "trace_max_gap_s", "coverage_m")
    of_trace_table = ("trace_columns", "trace_layer", "date_order")
    of_sites_table = ("sites_columns", "sites_layer", "sites_filter", "merge_sites_m")
    of_movement = ("mobility", "speed_mps", "mobility_memory_s")
    of_propagation = ("path_loss", "path_loss_exponent", "shadowing_db", "rician_factor")
    of_geometry = ("sectors", "min_distance_m", "shadowing_distance_m", "bs_height_m", "user_height_m")
    reasons = [
        (("sites_coordinates",), not sites, "without sites"),
        (of_sites_table, not isinstance(scenario.sites, str), "without a file of sites"),
        (("trace_fit_share",), sites, "with sites"),
        ((*of_trace, *of_trace_table, "trace_fit_share"), not trace, "without a trace"),
        (("origin", "decimal_mark", "file_encoding"), not (sites or trace), "without sites or a trace"),
        (_ARRAY_FIELDS["channels"], not channels, "without channels"),
        (_ARRAY_FIELDS["gains"], not gains, "without gains"),
        (of_movement, trace, "with a trace"),
        ((*of_movement, *of_propagation, "fading"), channels, "with channels"),
        (("mobility", "mobility_memory_s", *of_propagation, *of_geometry), gains, "with gains"),
    ]
    return {field: reason for fields, idle, reason in reasons if idle for field in fields}
