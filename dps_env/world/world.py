"""A scenario's fixed parts, and the episodes that seeds draw from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dps_env.scenario import Scenario
from dps_env.settings.sources import array_source
from dps_env.settings.world import has_antenna_gain, speed_ranges
from dps_env.sources.ground import load_ground
from dps_env.tasks import TASKS
from dps_env.utils.errors import InputError, is_whole
from dps_env.world.antennas import AntennaGain, shape_fading
from dps_env.world.buildings import draw_buildings
from dps_env.world.estimates import Estimates
from dps_env.world.frames import Channels, Floats, Frames, FrameSource, join_frames
from dps_env.world.layout import Layout, Links, make_layout
from dps_env.world.models import BUILT_IN, find_model
from dps_env.world.replay import Replay
from dps_env.world.reports import Measurements, filter_weight
from dps_env.world.shadowing import GaussianField
from dps_env.world.sites import layout_around
from dps_env.world.stages import Stages
from dps_env.world.starts import check_starts
from dps_env.world.streams import child_stream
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
        has_positions: False for channels or gains that come without them.
        has_fading: False for a task without beams. The channels of its frames then have no antennas.
        tracks, replay: the scenario's trace and its file of channels or gains, or None.
        sinr_target_db, noise_w: (K,), read-only.
        max_power_w, weights: (Q,), read-only.
        report_weight: the weight of each frame's measurement in the layer-3 filter.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        if scenario.sites or scenario.trace or array_source(scenario):
            Scenario(**dict(scenario))  # raises if a file has changed and no longer fits
        self.replay = None if array_source(scenario) is None else Replay(scenario)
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
        else:
            self._stages = Stages(scenario, self.layout, self._models["path_loss"], self.has_fading)

    def episode(self, seed: int, reports: bool = True, estimates: bool = True) -> FrameSource:
        """The frames of `seed`, from the first. Code that needs no `reports` can save their time.

        Without `estimates`, the channels are not scaled for `pilot_power_w`.
        """
        seed, replay = _whole("seed", seed, least=0), self.replay
        kind = Episode if replay is None else _GainsEpisode if self.scenario.gains else _ReplayedEpisode
        frames: FrameSource = kind(self, seed)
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

    def next_frames(self, episodes: Sequence[FrameSource], count: int) -> Frames:
        """The next `count` frames of each episode, end to end: row `n * count + t` is frame t of episode n.

        The bits are those that each episode gives by itself. Small blocks take less time together.
        """
        if not episodes:
            raise InputError("episodes must hold at least one episode.")
        plain = [episode for episode in episodes if isinstance(episode, Episode) and episode.world is self]
        if len(plain) == len(episodes):
            return self._stages.next_frames(plain, _whole("count", count, least=1))
        return join_frames([episode.next_frames(count) for episode in episodes])

    def __reduce__(self) -> tuple[Any, ...]:
        # Building anew loads the plug-in files, which a fresh process needs before it unpickles their models.
        return World, (self.scenario,)

    def __deepcopy__(self, memo: dict[int, Any]) -> "World":
        return self


class _FadingEpisode:
    """An episode that draws its fast fading, if the task has any."""

    def __init__(self, world: World, seed: int) -> None:
        self.world, self.seed = world, seed  # first, so that it is unpickled before the models
        self._fading = self._model("fading") if world.has_fading else None
        self._unseen_fading: Channels | None = None

    def _model(self, field: str, *more: Any) -> Any:
        world = self.world
        return world._models[field](world.scenario, world.layout, _stream(self.seed, field), *more)

    def fade(self, links: Links | None, speed_mps: Floats) -> tuple[Channels, Channels]:
        """The fading of these frames, and that of `csi_delay` frames earlier. `links` shape it, if given."""
        scenario, delay = self.world.scenario, self.world.scenario.csi_delay
        if self._fading is None:
            return (np.empty((*speed_mps.shape, scenario.num_bs, 0), np.complex128),) * 2
        if delay > 0 and self._unseen_fading is None:
            fading, first = self._fading.sample(speed_mps[:1]), [0] * delay
            earlier = self._fading.rewind(speed_mps[first], _stream(self.seed, "history"))
            self._unseen_fading = earlier[::-1].copy()
            if links is not None:
                shape_fading(scenario, links.of(first), self._unseen_fading)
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


class Episode(_FadingEpisode):
    """The frames that the models make from a seed."""

    def __init__(self, world: World, seed: int) -> None:
        super().__init__(world, seed)
        scenario, layout, model = world.scenario, world.layout, self._model
        traced = world.tracks is not None
        self.mobility = TraceMobility(world, _stream(seed, "window")) if traced else model("mobility")
        self.path_loss: Any = None
        self.antenna: AntennaGain | None = None
        if scenario.indoor_share > 0:
            buildings = draw_buildings(scenario, _stream(seed, "buildings"))
            self.path_loss = model("path_loss", buildings)
            if has_antenna_gain(scenario):
                self.antenna = AntennaGain(scenario, layout, buildings.height_m)
        elif world._stages.path_loss is None:
            self.path_loss = model("path_loss")
        self.shadowing: GaussianField | None = None
        if scenario.shadowing_db not in (0, "standard"):
            self.shadowing = GaussianField(layout, scenario.shadowing_distance_m, _stream(seed, "shadowing"))

    def next_frames(self, count: int) -> Frames:
        """The next `count` frames."""
        return self.world._stages.next_frames([self], _whole("count", count, least=1))


class _ReplayedEpisode:
    """A window of the world's file of channels or gains."""

    def __init__(self, world: World, seed: int) -> None:
        self.world, self.seed = world, seed
        assert world.replay is not None
        self._frame = world.replay.draw_start(_stream(seed, "window"))

    def next_frames(self, count: int) -> Frames:
        assert self.world.replay is not None
        frames = self.world.replay.read(self._frame, _whole("count", count, least=1))
        self._frame += count
        return frames


class _GainsEpisode(_FadingEpisode):
    """A window of the world's file of gains, with fading drawn on top."""

    def __init__(self, world: World, seed: int) -> None:
        super().__init__(world, seed)
        assert world.replay is not None
        self._window = _ReplayedEpisode(world, seed)
        self._speed_mps: Floats | None = None
        if not world.replay.has_movement:
            lowest, highest = np.array(speed_ranges(world.scenario)).T
            self._speed_mps = _stream(seed, "mobility").uniform(lowest, highest, world.scenario.num_users)

    def next_frames(self, count: int) -> Frames:
        frames = self._window.next_frames(count)
        if self._speed_mps is not None:
            frames.speed_mps[:] = self._speed_mps * np.isfinite(frames.distance_m[..., 0])
        channel, seen_channel = self.fade(None, frames.speed_mps)
        amplitude = np.sqrt(frames.mean_gain / self.world.scenario.num_antennas)[..., None]
        if seen_channel is not channel:
            seen_channel *= amplitude
        channel *= amplitude
        return frames._replace(channel=channel, seen_channel=seen_channel)


def _stream(seed: int, name: str) -> np.random.Generator:
    return child_stream(seed, _STREAMS.index(name))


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


def _constant(value: Any, count: int) -> Floats:
    array = np.full(count, value, dtype=np.float64)
    array.flags.writeable = False
    return array


def _whole(name: str, value: int, least: int) -> int:
    if not is_whole(value) or value < least:
        raise InputError(f"{name} must be a whole number from {least}; got {value!r}.")
    return int(value)
