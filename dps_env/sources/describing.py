"""What the readers understood of a scenario's files, as labelled lines of text."""

from collections.abc import Iterator
from typing import SupportsInt

import numpy as np

from dps_env.readers.channels import Channels
from dps_env.readers.files import name_of
from dps_env.readers.points import Points
from dps_env.readers.report import Report
from dps_env.readers.sites import Sites
from dps_env.readers.traces import Trace
from dps_env.settings import Settings
from dps_env.settings.sources import array_source
from dps_env.sources.ground import Legs, load_ground
from dps_env.sources.opening import open_channels

Facts = Iterator[tuple[str, str]]

_LISTED_NAMES = 12
_SPELLINGS = {unit.lower(): unit for unit in ("W", "mW", "kW", "dBm", "dBW")}


def describe_files(scenario: Settings) -> dict[str, list[tuple[str, str]]]:
    """A heading for each source, with its facts."""
    if source := array_source(scenario):
        return {f"{source.title()}: {getattr(scenario, source)}": list(_of_channels(open_channels(scenario)))}
    ground, sections = load_ground(scenario), {}
    if ground.sites is not None and ground.bs_position_m is not None:
        sections[f"Sites: {scenario.sites if isinstance(scenario.sites, str) else 'a list of points'}"] = [
            *_of_file(ground.sites.report),
            *_of_sites(ground.sites),
            *_of_extent(ground.sites.points, ground.bs_position_m),
        ]
    if scenario.trace is not None and ground.trace is not None and ground.legs is not None:
        sections[f"Trace: {name_of(scenario.trace)}"] = [
            *_of_file(ground.trace.report),
            *_of_movement(ground.trace, ground.legs),
            *_of_extent(ground.trace.points, ground.legs.position_m.reshape(-1, 2)),
        ]
    return sections


def _of_file(report: Report) -> Facts:
    if not report.kind:
        return
    yield "Format", report.kind + f", in {report.num_files:,} files" * (report.num_files > 1)
    for title, role, unit in report.columns:
        yield "Column", f"{title} -> {role}" + f", in {_SPELLINGS.get(unit, unit)}" * bool(unit)
    if report.unused:
        yield "Not used", _some(report.unused)
    yield "Rows", f"{report.num_rows:,}"
    for reason, count in report.skipped.items():
        yield "Skipped", f"{count:,} {reason}"
    if not report.skipped:
        yield "Skipped", "none"
    if report.crs:
        yield "System", report.crs


def _of_sites(sites: Sites) -> Facts:
    yield "BSs", f"{len(sites):,}, at {counted(sites.site.max() + 1, 'site')}"
    if sites.names is not None:
        yield "Names", _some(list(dict.fromkeys(sites.names)), 5)
    for label, values, unit in (
        ("Heights", sites.height_m, "m"),
        ("Powers", sites.max_power_w, "W"),
        ("Azimuths", sites.azimuth_deg, "degrees clockwise from north"),
        ("Tilts", sites.tilt_deg, "degrees"),
    ):
        if not np.isnan(values).all():
            yield label, f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g} {unit}"


def _of_movement(trace: Trace, legs: Legs) -> Facts:
    interval_s = np.diff(legs.time_s)[:, 0]
    speed_mps = np.linalg.norm(np.diff(legs.position_m, axis=1)[:, 0], axis=1) / interval_s
    starts_s, ends_s = np.sort(legs.time_s, axis=0).T
    at_once = np.searchsorted(starts_s, starts_s, "right") - np.searchsorted(ends_s, starts_s, "right")
    yield "Users", f"{legs.num_users:,}, at most {at_once.max():,} at one time: {_some(list(trace.ids), 5)}"
    gaps = np.sum(~trace.joined[:-1] & (np.diff(trace.user) == 0))
    yield "Time", f"{legs.duration_s:,.6g} s, with {counted(gaps, 'gap')}"
    yield "Sampling", f"median {np.median(interval_s):.4g} s"
    median, high, top = np.quantile(speed_mps, [0.5, 0.95, 1])
    yield "Speeds", f"median {median:.3g} m/s, 95th percentile {high:.3g} m/s, highest {top:.3g} m/s"


def _of_extent(points: Points, position_m: np.ndarray) -> Facts:
    names, unit = (("latitude", "longitude"), "degrees") if points.geographic else (("x", "y"), "metres")
    ranges = zip(names, points.values.min(axis=0), points.values.max(axis=0), strict=True)
    spans = ", ".join(f"{name} {low:.8g} to {high:.8g}" for name, low, high in ranges)
    yield "Positions", f"{spans}, in {unit}" + " (assumed)" * points.assumed
    yield _extent(position_m)


def _extent(position_m: np.ndarray) -> tuple[str, str]:
    width_m, height_m = np.nanmax(position_m, axis=0)[:2] - np.nanmin(position_m, axis=0)[:2]
    return "Extent", f"{width_m:,.0f} m by {height_m:,.0f} m"


def _of_channels(channels: Channels) -> Facts:
    if recording := channels.recording:
        yield "Format", f"a recording of {recording.env}, seed {recording.seed}"
    stored = np.asarray(channels.stored)
    yield "Array", f"{channels.source}, {stored.dtype}, of shape {stored.shape}"
    yield "Axes", ", ".join(channels.axes)
    nouns = ("frame", "user", "BS", "antenna")[: 3 if channels.unit else 4]
    yield "Counts", ", ".join(map(counted, channels.shape, nouns))
    gain = channels.read(0, 1) if channels.unit else np.mean(np.abs(channels.read(0, 1)) ** 2, axis=-1)
    label, unit, scale = ("Received", "dBm", 1e3) if channels.unit == "dbm" else ("Gains", "dB", 1)
    if gain.any():
        low_db, high_db = 10 * np.log10([gain[gain > 0].min(), gain.max()]) + 10 * np.log10(scale)
        span = f"{low_db:.0f} to {high_db:.0f} {unit}"
        yield label, f"{span} in the first frame, with {np.mean(gain == 0):.0%} zero links"
    yield "Positions", "none" if channels.bs_position_m is None else "of users and BSs, in metres"
    if channels.bs_position_m is not None:
        yield _extent(channels.bs_position_m)


def counted(count: SupportsInt, noun: str) -> str:
    return f"{int(count):,} {noun}{'s' * (int(count) != 1)}"


def _some(names: list[str], count: int = _LISTED_NAMES) -> str:
    return ", ".join(name[:40] for name in names[:count]) + f" and {len(names) - count:,} more" * (
        len(names) > count
    )
