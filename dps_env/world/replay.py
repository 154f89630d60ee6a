"""Frames that come from a file of channels or gains."""

import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from dps_env.readers.arrays import Stored
from dps_env.scenario import Scenario
from dps_env.sources.opening import open_channels
from dps_env.sources.settings import site_distance_m
from dps_env.sources.windows import channels_window
from dps_env.utils.errors import InputError
from dps_env.world.area import Area
from dps_env.world.clustering import cluster_mask
from dps_env.world.frames import Channels, Floats, Frames
from dps_env.world.layout import THREE_BORESIGHTS_DEG, Layout, numbered
from dps_env.world.sites import layout_around

MEAN_GAIN_FRAMES = 10
PLAUSIBLE_SNR_DB = (-20.0, 100.0)

_SAMPLED_FRAMES = 16
_OUTLINED_POSITIONS = 2**16


class Replay:
    """A file of channels or gains, which all episodes share.

    Attributes:
        has_movement: whether its positions give the users' speeds.
        history: how many frames old the gains are that it shows to the agent.
        seed: that of the recorded episode, if the file is a recording.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._file = scenario, open_channels(scenario)
        self._frames, self.history = channels_window(scenario, self._file)
        self.has_positions = self._file.bs_position_m is not None
        self.has_movement = self._file.has_movement
        self.seed = None if self._file.recording is None else self._file.recording.seed
        self.layout = self._make_layout()
        # A recording has one frame more than its episode, for the last observation.
        spare = self._file.recording is not None and self._frames.stop == self._file.shape[0] - 1
        self._last = self._frames.stop - 1 + spare

    def draw_start(self, rng: np.random.Generator) -> int:
        """The file's frame on which an episode starts."""
        earliest, latest = self._frames.start + self.history, self._frames.stop - self._scenario.num_frames
        return int(rng.integers(earliest, max(earliest, latest) + 1))

    def read(self, start: int, count: int) -> Frames:
        """Past the last frame in use, that one repeats. Gains come with channels that have no antennas."""
        frames = np.minimum(np.arange(start, start + count), self._last)
        position_m, distance_m, speed_mps = self._geometry(frames)
        absent = np.isinf(distance_m[..., 0])
        if self._file.unit is None:
            channel = self._channel(frames)
            channel[absent] = 0
            live = _gain(channel) > 0
            seen_channel, mean_gain = self._seen(frames, channel)
        else:
            mean_gain = self._link_gain(frames)
            live = (mean_gain > 0) & ~absent[..., None]
            channel = seen_channel = np.empty((*live.shape, 0), np.complex128)
        seen_channel[~live], mean_gain[~live] = 0, 0

        # Without positions the strongest BS counts as the nearest, by what the agent has seen.
        remoteness = distance_m if self.has_positions else -mean_gain
        if self.layout.boresight_deg is not None:
            remoteness = self.layout.remoteness(self.layout.links(position_m))
        candidates = cluster_mask(self._scenario, self.layout, position_m, remoteness) & live
        nearest = np.where(
            candidates.any(axis=-1), np.where(candidates, remoteness, np.inf).argmin(axis=-1), -1
        )
        block = Frames(
            channel, seen_channel, mean_gain, distance_m, candidates, nearest, position_m, speed_mps
        )
        if (recording := self._file.recording) is not None and recording.time_of_day is not None:
            block.time_of_day = self._recorded(recording.time_of_day, frames, np.float64)
        return block

    def check_units(self, noise_w: Floats, max_power_w: Floats) -> None:
        """Warn if the typical user's best link has an SNR that no network has."""
        recording = self._file.recording
        if recording is not None and recording.scenario.get("noise_w") == self._scenario.to_dict()["noise_w"]:
            return
        frames = np.unique(np.linspace(self._frames.start, self._last, _SAMPLED_FRAMES).astype(int))
        gain = np.array([self._link_gain(frame)[0] for frame in frames[:, None]])
        snr = (gain * max_power_w).max(axis=-1) / noise_w
        if not snr.any():
            return
        snr_db = 10 * np.log10(np.median(snr[snr > 0]))
        if not PLAUSIBLE_SNR_DB[0] <= snr_db <= PLAUSIBLE_SNR_DB[1]:
            advice = (
                "For physical gains, set noise_w='thermal' or a value in watts such as 1e-12."
                if snr_db < 0
                else "For normalised gains, set noise_w on the same scale."
            )
            if self._file.unit is not None:
                advice += " Check gains_unit too, and that a loss in dB has its minus sign."
            warnings.warn(
                f"noise_w = {np.median(noise_w):.3g} does not fit the gains in {self._file.source}: at full "
                f"power the median user's best link has an SNR of {snr_db:.0f} dB. {advice}",
                stacklevel=2,
            )

    def _link_gain(self, frames: NDArray[np.int64]) -> Floats:
        """||h||^2 in these frames, or its mean if the file holds gains."""
        if self._file.unit is None:
            return _gain(self._channel(frames))
        sent_w = np.array(self._scenario.max_power_w) if self._file.unit == "dbm" else 1.0
        return self._channel(frames)[..., 0].real / sent_w * self._scenario.num_antennas

    def _channel(self, frames: NDArray[np.int64]) -> Channels:
        """The channels of frames in rising order."""
        return self._file.read(frames[0], frames[-1] + 1)[frames - frames[0]]

    def _seen(self, frames: NDArray[np.int64], channel: Channels) -> tuple[Channels, Floats]:
        """The channels and the mean gains that the agent sees, from nothing later than `csi_delay` allows."""
        recording, past = self._file.recording, frames - self.history
        if self.history:
            seen_channel = self._channel(past)
        elif recording is not None and self._scenario.csi_delay:
            seen_channel = self._recorded(recording.seen_channel, frames, np.complex128)
        else:
            seen_channel = channel
        if recording is not None:
            return seen_channel, self._recorded(recording.mean_gain, past, np.float64)

        first = max(self._frames.start, past[0] - MEAN_GAIN_FRAMES + 1)
        gain = _gain(self._file.read(first, past[-1] + 1))
        total = np.zeros(channel.shape[:3])
        for lag in range(MEAN_GAIN_FRAMES):
            known = past - lag >= first
            total[known] += gain[past[known] - lag - first]
        return seen_channel, total / np.minimum(past - self._frames.start + 1, MEAN_GAIN_FRAMES)[
            :, None, None
        ]

    def _geometry(self, frames: NDArray[np.int64]) -> tuple[Floats, Floats, Floats]:
        shape = len(frames), self._scenario.num_users
        distance_m, speed_mps = np.zeros((*shape, self._scenario.num_bs)), np.zeros(shape)
        position_m = np.full((*shape, 2), np.nan)
        if self.has_positions:
            position_m = self._positions(frames)
            distance_m = self.layout.distances_m(position_m)
            absent = np.isnan(position_m).any(axis=-1)
            position_m[absent], distance_m[absent] = np.nan, np.inf
        if self._file.recording is not None:
            speed_mps = self._recorded(self._file.recording.speed_mps, frames, np.float64)
            if (recorded_m := self._file.recording.distance_m) is not None:
                distance_m[np.isinf(np.asarray(recorded_m)[frames, :, 0])] = np.inf
        elif self.has_positions:
            # The first frame in use has none before it, and takes the step to the next.
            neighbours = np.where(frames > self._frames.start, frames - 1, np.minimum(frames + 1, self._last))
            step_m = np.linalg.norm(position_m - self._positions(neighbours), axis=-1)
            speed_mps = np.nan_to_num(step_m / self._scenario.frame_s)
        return position_m, distance_m, speed_mps

    def _positions(self, frames: NDArray[np.int64]) -> Floats:
        return np.ascontiguousarray(self._file.read_positions(frames)[..., :2])

    def _recorded(self, stored: Stored | None, frames: NDArray[np.int64], dtype: Any) -> NDArray[Any]:
        values = np.ascontiguousarray(np.asarray(stored)[frames], dtype)
        if not np.isfinite(values).all() or (values.dtype.kind == "f" and (values < 0).any()):
            raise InputError(
                f"{self._scenario.channels}: the recording is damaged from frame {frames[0]} on."
            )
        return values

    def _make_layout(self) -> Layout:
        recording, count = self._file.recording, self._scenario.num_bs
        names = numbered("BS", count) if recording is None else recording.bs_names
        power_ratio = np.ones(count) if recording is None else recording.power_ratio
        if self._file.bs_position_m is None:
            return Layout(cast(Floats, None), names, cast(Area, None), (), power_ratio)
        stations_m = np.ascontiguousarray(self._file.bs_position_m[:, :2])
        if recording is not None and recording.area_m is not None:
            layout = Layout(stations_m, names, Area(recording.area_m), recording.cells_m, power_ratio)
            return replace(layout, boresight_deg=recording.boresight_deg, period_m=recording.period_m)
        stride = 1 + len(self._frames) * self._scenario.num_users // _OUTLINED_POSITIONS
        visited_m = self._positions(np.array(self._frames[::stride])).reshape(-1, 2)
        margin_m = (site_distance_m(stations_m) or self._scenario.site_distance_m) / 4
        layout = layout_around(stations_m, names, margin_m, visited_m[~np.isnan(visited_m).any(axis=1)])
        in_sectors = self._scenario.sectors == 3 and self._file.unit is None
        if in_sectors and np.array_equal(stations_m, stations_m[::3].repeat(3, axis=0)):
            return layout.with_sectors(np.resize(THREE_BORESIGHTS_DEG, count))
        return layout


def _gain(channel: Channels) -> Floats:
    return np.square(channel.view(np.float64)).sum(axis=-1)
