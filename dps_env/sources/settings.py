"""The settings that follow from a scenario's files."""

import math
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from dps_env.readers.files import name_of
from dps_env.readers.sites import TILTS, Sites
from dps_env.settings import Settings
from dps_env.settings.agent import RECORDED_AGENT_FIELDS
from dps_env.settings.sources import SOURCES, array_source
from dps_env.settings.values import SettingError
from dps_env.settings.world import (
    MAX_BS,
    MAX_USERS,
    RECORDED_WORLD_FIELDS,
    USUAL_BS_HEIGHT_M,
    has_antenna_gain,
)
from dps_env.sources.ground import Ground, Legs, advise_near, load_ground
from dps_env.sources.opening import open_channels
from dps_env.sources.windows import channels_window, trace_window
from dps_env.tasks import PRESETS, TASKS, AllSettings
from dps_env.utils.plugins import is_plugin

# n hexagonal cells in whole rings cover a disc of this many site distances times sqrt(n).
_COVERED_RADIUS = 0.42
# Few antennas stand higher above the ground, and much of the land lies higher above the sea.
_TALL_MAST_M = 100
# Most of a trace lies within this many times the median distance from its middle.
_BULK_RADII = 4


def settings_from_files(draft: Settings, preset: str, given: Collection[str]) -> dict[str, Any]:
    """The settings that the files decide. They overrule the preset's, and must fit the `given` ones."""
    found: dict[str, Any] = {}
    if source := array_source(draft):
        found = _from_recording(draft, preset, given)
        found |= _from_channels(_with(draft, found), source, given)
    else:
        ground = load_ground(draft)
        found |= _from_sites(draft, ground, given)
        if ground.legs is not None:
            found |= _from_trace(draft, ground.legs, given)
    if draft.trace is not None or (draft.channels is not None and open_channels(draft).recording):
        found["traffic"] = "full"  # they bring their own presence
    found = {name: value for name, value in found.items() if name not in given or name == "layout"}
    _with(draft, found)
    return found


def _with(draft: Settings, found: dict[str, Any]) -> Settings:
    """The draft with what its files gave. A value out of range is laid at their door."""
    try:
        return AllSettings(**dict(draft) | found)
    except SettingError as error:
        source = next(name for name in SOURCES if getattr(draft, name) is not None)
        file = getattr(draft, source)
        raise SettingError(f"From {file if isinstance(file, str) else source}: {error}", source) from None


def site_distance_m(position_m: np.ndarray) -> float | None:
    """The usual distance between neighbouring sites, or None for a single one.

    It is the mean edge of the shortest tree that joins them, weighted by length. Real sites come in
    clusters a few metres wide, which would decide a plain mean or a median.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    points = np.unique(position_m[:, 0] + 1j * position_m[:, 1])
    edges_m = minimum_spanning_tree(np.abs(points[:, None] - points)).data
    return max(float(f"{edges_m @ edges_m / edges_m.sum():.4g}"), 1.0) if len(edges_m) else None


def _own_layout(draft: Settings, given: Collection[str], source: str) -> dict[str, Any]:
    if "layout" in given and draft.layout not in ("hexagonal", "own"):
        raise SettingError(f"layout={draft.layout!r} cannot be used with {source}.", "layout", source)
    return {"layout": "own"}


def _frames(draft: Settings, given: Collection[str], available: int, usual: int, what: str) -> dict[str, Any]:
    if "num_frames" in given and draft.num_frames > available:
        raise SettingError(f"num_frames = {draft.num_frames}, but {what} only {available}.", "num_frames")
    return {"num_frames": min(usual, available)}


def _from_sites(draft: Settings, ground: Ground, given: Collection[str]) -> dict[str, Any]:
    sites, position_m = ground.sites, ground.bs_position_m
    if sites is None or position_m is None:
        return {}
    there_are = f"there are {len(sites)} {'distinct sites' if draft.sectors == 1 else 'sectors'}"
    there_are += (
        f" in {sites.points.source}{' that near can keep as whole sites within 100 km' * bool(draft.near)}."
    )
    if len(sites) > MAX_BS:
        raise SettingError(
            f"A network has at most {MAX_BS} BSs, but {there_are} {advise_near(sites)}", "sites"
        )
    if "num_bs" in given and draft.num_bs != len(sites):
        picks = draft.near is None and draft.num_bs < len(sites)
        advice = advise_near(sites) if picks else f"Set num_bs={len(sites)}."
        raise SettingError(f"num_bs = {draft.num_bs}, but {there_are} {advice}", "num_bs")
    sites.check("azimuth", *TILTS * ("tilt_deg" not in given), *["power"] * ("max_power_w" not in given))
    found = _own_layout(draft, given, "sites") | {"num_bs": len(sites), "wrap_around": False}
    if distance_m := site_distance_m(position_m):
        found["site_distance_m"] = distance_m
    if "max_power_w" not in given and not np.isnan(sites.max_power_w).all():
        found["max_power_w"] = np.where(np.isnan(sites.max_power_w), draft.max_power_w, sites.max_power_w)
    if not np.isnan(sites.tilt_deg).all() and "tilt_deg" not in given:
        found["tilt_deg"] = np.where(np.isnan(sites.tilt_deg), draft.tilt_deg, sites.tilt_deg)
    uses_heights = (
        draft.path_loss in USUAL_BS_HEIGHT_M or has_antenna_gain(draft) or is_plugin(draft.path_loss)
    )
    if uses_heights and "bs_height_m" not in given:
        found |= _heights(draft, sites)
    return found


def _heights(draft: Settings, sites: Sites) -> dict[str, Any]:
    sites.check("height")
    if np.isnan(sites.height_m).all():
        return {}
    for row in np.flatnonzero(sites.height_m <= 1)[:1]:
        raise sites.points.error(row, "has a height of 1 m or less. Correct it, or set bs_height_m.")
    if (median_m := float(np.nanmedian(sites.height_m))) > _TALL_MAST_M:
        warnings.warn(
            f"The median height in {sites.points.source} is {median_m:g} m, and is used as the height above "
            "the ground. If it counts from sea level, set bs_height_m=25 or the true heights of the masts.",
            stacklevel=1,
        )
    usual_m = USUAL_BS_HEIGHT_M.get(draft.path_loss, median_m)
    return {"bs_height_m": np.where(np.isnan(sites.height_m), usual_m, sites.height_m)}


def _from_trace(draft: Settings, legs: Legs, given: Collection[str]) -> dict[str, Any]:
    assert draft.trace is not None
    name = name_of(draft.trace)
    has = f"{name} has {legs.num_users} users"
    if "num_users" in given and draft.num_users > legs.num_users:
        raise SettingError(f"num_users = {draft.num_users}, but {has}.", "num_users")
    if "num_users" not in given and legs.num_users > MAX_USERS:
        raise SettingError(f"{has}. Set how many an episode draws from them, such as num_users=10.", "trace")
    _, available = trace_window(draft, legs.duration_s)
    what = f"at frame_s = {draft.frame_s:g} the part in use of {name} gives"
    found = _frames(draft, given, available, draft.num_frames, what) | {"num_users": legs.num_users}
    if draft.sites is None and draft.trace_fit_share is None:
        _warn_of_outliers(draft, legs, name)
    # Physical path loss needs the distance that was meant for it. The power law works at any scale.
    if draft.sites is None and draft.path_loss == "power_law":
        radius_m = np.linalg.norm(legs.fitted_m - legs.centre_m, axis=-1).max()
        num_cells = draft.num_bs if draft.layout != "hetnet" else draft.num_macros or draft.num_bs / 3
        fitting_m = math.ceil(radius_m / (_COVERED_RADIUS * math.sqrt(num_cells / int(draft.sectors))))
        found["site_distance_m"] = float(max(fitting_m, 4 * draft.min_distance_m))
    return found


def _warn_of_outliers(draft: Settings, legs: Legs, name: str) -> None:
    spread_m = legs.spread_m
    bulk_m = max(_BULK_RADII * np.median(spread_m), 20 * draft.min_distance_m)
    if spread_m.max() > 3 * bulk_m:
        share = math.floor(1000 * np.mean(spread_m <= bulk_m)) / 1000
        warnings.warn(
            f"{share:.1%} of {name} lies within {bulk_m:,.0f} m of its middle, but the layout is fitted to "
            f"all of it, out to {spread_m.max():,.0f} m. Set trace_fit_share={share} to fit the BSs to that "
            f"share, and coverage_m={bulk_m:.0f} to count the other users as absent.",
            stacklevel=1,
        )


def _from_recording(draft: Settings, preset: str, given: Collection[str]) -> dict[str, Any]:
    """The recorded settings. An id other than the recorded one is a choice, so its own settings stay."""
    recording = open_channels(draft).recording
    if recording is None:
        return {}
    chosen = {*given, *(PRESETS[preset] if preset != recording.env else ())} - {"layout"}
    of_tasks = (field for task in TASKS.values() for field in task.own_fields)
    fields = {*RECORDED_WORLD_FIELDS, *RECORDED_AGENT_FIELDS, *of_tasks} - chosen
    return {name: value for name, value in recording.scenario.items() if name in fields}


def _from_channels(draft: Settings, source: str, given: Collection[str]) -> dict[str, Any]:
    channels = open_channels(draft)
    counts = dict(zip(("num_users", "num_bs", "num_antennas"), channels.shape[1:], strict=True))
    if source == "gains":
        del counts["num_antennas"]
    axes = ("frame", "user", "BS", "antenna")[: len(counts) + 1]
    shape = f"{channels.source} has the shape ({', '.join(axes)}) = {channels.shape[: len(axes)]}."
    for name, count in counts.items():
        if name in given and getattr(draft, name) != count:
            advice = f"Leave {name} out, or correct {source}_axes."
            raise SettingError(f"{name} = {getattr(draft, name)}, but {shape} {advice}", name)
    frames, history = channels_window(draft, channels)
    what = f"{'after the csi_delay ' * bool(history)}the part in use of {getattr(draft, source)} has"
    found: dict[str, Any] = dict(counts)
    # Gains without a frame axis hold for any length of episode, in which only the fading changes.
    if source == "channels" or "frame" in channels.axes:
        found |= _frames(draft, given, len(frames) - history, len(frames), what)
    if source == "gains" and draft.clustering == "three_cell":  # which needs the hexagons
        found |= {"clustering": "nearest", "cluster_size": min(3, counts["num_bs"])}
    return found if channels.recording else found | _own_layout(draft, given, source)
