"""A scenario's fixed parts, and the episodes that seeds draw from it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.scenario import Scenario
from dps_env.settings.world import has_antenna_gain
from dps_env.sources.ground import load_ground
from dps_env.tasks import TASKS
from dps_env.utils.errors import InputError, is_whole
from dps_env.world.antennas import AntennaGain, shape_fading
from dps_env.world.buildings import draw_buildings, outdoors
from dps_env.world.clustering import cluster_mask
from dps_env.world.estimates import Estimates
from dps_env.world.frames import Channels, Floats, Frames, FrameSource
from dps_env.world.kernels.links import apply_gains
from dps_env.world.layout import Layout, Links, make_layout
from dps_env.world.models import BUILT_IN, find_model
from dps_env.world.replay import Replay
from dps_env.world.reports import Measurements, filter_weight
from dps_env.world.shadowing import GaussianField, columns, from_db
from dps_env.world.sites import layout_around
from dps_env.world.starts import check_starts
from dps_env.world.trace import TraceMobility, Tracks
from dps_env.world.traffic import OnOffTraffic

THERMAL_NOISE_W_PER_HZ = 1.380649e-23 * 290

# A stream's place here is part of what a seed means: add new ones at the end.
_STREAMS = (
    "mobility",
    "path_loss",
    "fading",
    "shadowing",
    "history",
    "window",
    "traffic",
    "reports",
    "buildings",
)


class World:
    """What no seed changes. Episodes share it, in any thread, and never write to it.

    Attributes:
        scenario, layout
        has_positions: False for channels that come without them.
        has_fading: False for a task without beams. The channels of its frames then have no antennas.
        tracks, replay: the scenario's trace and its file of channels, or None.
        sinr_target_db, noise_w: (K,), read-only.
        max_power_w, weights: (Q,), read-only.
        report_weight: the weight of each frame's measurement in the layer-3 filter.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        if scenario.sites or scenario.trace or scenario.channels:
            Scenario(**dict(scenario))  # raises if a file has changed and no longer fits
        self.replay = None if scenario.channels is None else Replay(scenario)
        self.layout, self.tracks = _place(scenario) if self.replay is None else (self.replay.layout, None)
        self.has_positions = self.replay is None or self.replay.has_positions
        self.has_fading = TASKS[scenario.task].has_beams
        check_starts(scenario, self.layout)
        self._models = {field: find_model(field, getattr(scenario, field)) for field in BUILT_IN}
        thermal_w = THERMAL_NOISE_W_PER_HZ * scenario.bandwidth_hz * 10 ** (scenario.noise_figure_db / 10)
        limit_w = scenario.max_power_w
        self.sinr_target_db = _constant(scenario.sinr_target_db, scenario.num_users)
        self.noise_w = _constant(
            thermal_w if scenario.noise_w == "thermal" else scenario.noise_w, scenario.num_users
        )
        self.max_power_w = _constant(
            limit_w if isinstance(limit_w, tuple) else limit_w * self.layout.power_ratio, scenario.num_bs
        )
        self.weights = _constant(scenario.weights, scenario.num_bs)
        self.report_weight = filter_weight(scenario)
        if self.replay is not None:
            self.replay.check_units(self.noise_w, self.max_power_w)

    def episode(self, seed: int, reports: bool = True, estimates: bool = True) -> FrameSource:
        """The frames of `seed`, from the first. Code that needs no `reports` can save their time.

        Without `estimates`, the channels are not scaled for `pilot_power_w`.
        """
        seed, replay = _whole("seed", seed, least=0), self.replay
        frames: FrameSource = Episode(self, seed) if replay is None else _ReplayedEpisode(self, seed)
        if self.scenario.traffic == "on_off":
            frames = OnOffTraffic(frames, self.scenario, _stream(seed, "traffic"))
        if reports and self.scenario.sensing == "reports":
            # A recording gives the reports that were recorded, and a replay may have done the delaying.
            rng = _stream(seed if replay is None or replay.seed is None else replay.seed, "reports")
            delay = self.scenario.csi_delay - (0 if replay is None else replay.history)
            frames = Measurements(frames, self.scenario, self.noise_w, delay, rng)
        if estimates and self.scenario.pilot_power_w is not None:
            frames = Estimates(frames, self.scenario, self.noise_w)
        return frames

    def __reduce__(self) -> tuple[Any, ...]:
        # Building anew loads the plug-in files, which a fresh process needs before it unpickles their models.
        return World, (self.scenario,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "World":
        return self


class Episode:
    """The frames that the models make from a seed."""

    def __init__(self, world: World, seed: int) -> None:
        self.world, self.seed = world, seed  # first, so that it is unpickled before the models
        scenario, layout = world.scenario, world.layout

        def model(field: str, *more: Any) -> Any:
            return world._models[field](scenario, layout, _stream(seed, field), *more)

        traced = world.tracks is not None
        self._mobility = TraceMobility(world, _stream(seed, "window")) if traced else model("mobility")
        self._fading = model("fading") if world.has_fading else None
        buildings = None
        if scenario.indoor_share > 0:
            buildings = draw_buildings(scenario, _stream(seed, "buildings"))
        self._path_loss = model("path_loss") if buildings is None else model("path_loss", buildings)
        self._shadowing: GaussianField | None = None
        if scenario.shadowing_db not in (0, "standard"):
            self._shadowing = GaussianField(layout, scenario.shadowing_distance_m, _stream(seed, "shadowing"))
        self._antenna: AntennaGain | None = None
        if has_antenna_gain(scenario):
            self._antenna = AntennaGain(scenario, layout, (buildings or outdoors(scenario)).height_m)
        is_shaped = scenario.rician_factor > 0 or scenario.angular_spread_deg is not None
        self._shapes_fading = is_shaped and world.has_fading
        self._needs_bearings = self._shapes_fading or has_antenna_gain(scenario) or scenario.sectors != 1
        self._unseen_fading: Channels | None = None

    def next_frames(self, count: int) -> Frames:
        """The next `count` frames."""
        scenario, layout = self.world.scenario, self.world.layout
        position_m, speed_mps = self._mobility.move(_whole("count", count, least=1))
        layout.fold(position_m)
        # The models work on finite positions, so an absent user is put somewhere.
        absent = np.isnan(position_m[..., 0] + position_m[..., 1])
        place_m, any_absent = position_m, absent.any()
        if any_absent:
            place_m = np.where(absent[..., None], layout.area.segments_m[0, 0], position_m)
        links = layout.links(place_m) if self._needs_bearings else None
        distance_m = layout.distances_m(place_m) if links is None else links.distance_m
        remoteness = distance_m if links is None or scenario.sectors == 1 else layout.remoteness(links)

        gain = self._path_loss.gain(place_m, distance_m)
        if self._shadowing is not None:
            gain *= columns(from_db(float(scenario.shadowing_db) * self._shadowing.at(place_m)), layout.site)
        if self._antenna is not None and links is not None:
            self._antenna.apply(links, gain)
        channel, seen_channel = self._fade(links if self._shapes_fading else None, speed_mps)
        candidates = cluster_mask(scenario, layout, place_m, remoteness)
        if any_absent:
            gain[absent], distance_m[absent] = 0, np.inf

        nearest = np.empty(speed_mps.shape, dtype=np.int64)
        rows = _rows(gain), _rows(remoteness)
        if seen_channel is not channel:
            apply_gains(*rows, _parts(seen_channel), _rows(candidates.copy()), _rows(nearest))
        apply_gains(*rows, _parts(channel), _rows(candidates), _rows(nearest))
        gain *= scenario.num_antennas
        return Frames(channel, seen_channel, gain, distance_m, candidates, nearest, position_m, speed_mps)

    def _fade(self, links: Links | None, speed_mps: Floats) -> tuple[Channels, Channels]:
        """The fading of these frames, and that of `csi_delay` frames earlier. `links` shape it, if given."""
        scenario, delay = self.world.scenario, self.world.scenario.csi_delay
        if self._fading is None:
            return (np.empty((*speed_mps.shape, scenario.num_bs, 0), np.complex128),) * 2
        if delay > 0 and self._unseen_fading is None:
            fading, first = self._fading.sample(speed_mps[:1]), [0] * delay
            earlier = self._fading.rewind(speed_mps[first], _stream(self.seed, "history"))
            self._unseen_fading = earlier[::-1].copy()
            if links is not None:
                shape_fading(scenario, Links(*(array[first] for array in links)), self._unseen_fading)
            if len(speed_mps) > 1:
                fading = np.concatenate([fading, self._fading.sample(speed_mps[1:])])
        else:
            fading = self._fading.sample(speed_mps)
        if links is not None:
            shape_fading(scenario, links, fading)
        if self._unseen_fading is None:
            return fading, fading
        seen = np.concatenate([self._unseen_fading[: len(fading)], fading[:-delay]])
        self._unseen_fading = np.concatenate([self._unseen_fading[len(fading) :], fading[-delay:]])
        return fading, seen


class _ReplayedEpisode:
    """A window of the world's file of channels."""

    def __init__(self, world: World, seed: int) -> None:
        self.world, self.seed = world, seed
        assert world.replay is not None
        self._frame = world.replay.draw_start(_stream(seed, "window"))

    def next_frames(self, count: int) -> Frames:
        assert self.world.replay is not None
        frames = self.world.replay.read(self._frame, _whole("count", count, least=1))
        self._frame += count
        return frames


def _stream(seed: int, name: str) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, spawn_key=(_STREAMS.index(name),))
    return np.random.Generator(np.random.SFC64(sequence))


def _place(scenario: Scenario) -> tuple[Layout, Tracks | None]:
    """The BSs, from the sites or else from the layout, and the trace if there is one."""
    ground = load_ground(scenario)
    if ground.sites is None or ground.bs_position_m is None:
        if ground.legs is None:
            return make_layout(scenario), None
        layout = make_layout(scenario).centred_on(ground.legs.centre_m)
        return layout, Tracks(scenario, ground.legs, layout.bs_position_m)
    tracks = None if ground.legs is None else Tracks(scenario, ground.legs, ground.bs_position_m)
    starts_m = None if scenario.users is None else np.array(scenario.users)
    visited_m = starts_m if tracks is None else tracks.visited_m
    layout = layout_around(ground.bs_position_m, ground.sites.names, scenario.site_distance_m / 2, visited_m)
    if scenario.sectors != 1:
        layout = layout.with_sectors((90 - ground.sites.azimuth_deg) % 360)  # which is clockwise from north
    return layout, tracks


def _rows(array: NDArray[Any]) -> NDArray[Any]:
    """A view with the frame and user axes merged."""
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])


def _parts(channel: Channels) -> Floats:
    return _rows(channel.view(np.float64))


def _constant(value: Any, count: int) -> Floats:
    array = np.full(count, value, dtype=np.float64)
    array.flags.writeable = False
    return array


def _whole(name: str, value: int, least: int) -> int:
    if not is_whole(value) or value < least:
        raise InputError(f"{name} must be a whole number from {least}; got {value!r}.")
    return int(value)
