"""The stages that turn the models of one or more episodes into a block of frames."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dps_env.scenario import Scenario
from dps_env.settings.world import has_antenna_gain
from dps_env.world.antennas import AntennaGain
from dps_env.world.buildings import outdoors
from dps_env.world.clustering import cluster_mask
from dps_env.world.frames import Channels, Floats, Frames, end_to_end
from dps_env.world.kernels.links import apply_gains
from dps_env.world.layout import Layout, Links
from dps_env.world.models import ModelFactory
from dps_env.world.path_loss import PowerLaw, Tr36814
from dps_env.world.shadowing import GaussianField, columns, from_db

# glibc hands freed memory back to the system once it exceeds twice the largest array yet freed. Without this
# one, which is never touched, a large world spends a third of its time on page faults for each new block.
np.empty(16 << 20, dtype=np.uint8)


class Models(Protocol):
    """What a seed draws. A path loss or an antenna that `Stages` has for all seeds is None here."""

    mobility: Any
    path_loss: Any
    shadowing: GaussianField | None
    antenna: AntennaGain | None

    def fade(self, links: Links | None, speed_mps: Floats) -> tuple[Channels, Channels]: ...


_Blocks = list[tuple[Models, slice]]  # each episode with its rows


class Stages:
    """A stage that no seed changes runs once for all the episodes. Nothing here changes after `__init__`."""

    def __init__(self, scenario: Scenario, layout: Layout, path_loss: ModelFactory, has_fading: bool) -> None:
        self._scenario, self._layout = scenario, layout
        self.path_loss = path_loss(scenario, layout) if path_loss in (PowerLaw, Tr36814) else None
        self._antenna: AntennaGain | None = None
        if has_antenna_gain(scenario) and scenario.indoor_share == 0:
            self._antenna = AntennaGain(scenario, layout, outdoors(scenario).height_m)
        is_shaped = scenario.rician_factor > 0 or scenario.angular_spread_deg is not None
        self._shapes_fading = is_shaped and has_fading
        self._needs_bearings = self._shapes_fading or has_antenna_gain(scenario) or scenario.sectors != 1

    def next_frames(self, episodes: Sequence[Models], count: int) -> Frames:
        scenario, layout = self._scenario, self._layout
        blocks = [(episode, slice(n * count, (n + 1) * count)) for n, episode in enumerate(episodes)]
        paths = [episode.mobility.move(count) for episode in episodes]
        position_m, speed_mps = map(end_to_end, zip(*paths, strict=True))
        layout.fold(position_m)
        # The models work on finite positions, so an absent user is put somewhere.
        absent = np.isnan(position_m[..., 0] + position_m[..., 1])
        place_m, any_absent = position_m, absent.any()
        if any_absent:
            place_m = np.where(absent[..., None], layout.area.segments_m[0, 0], position_m)
        links = layout.links(place_m) if self._needs_bearings else None
        distance_m = layout.distances_m(place_m) if links is None else links.distance_m
        remoteness = distance_m if links is None or scenario.sectors == 1 else layout.remoteness(links)
        candidates = cluster_mask(scenario, layout, place_m, remoteness)
        gain = self._gain(blocks, place_m, distance_m, links)
        channel, seen_channel = self._fade(blocks, links if self._shapes_fading else None, speed_mps)
        if any_absent:
            gain[absent], distance_m[absent] = 0, np.inf

        nearest = np.empty(speed_mps.shape, dtype=np.int64)
        rows = _rows(gain), _rows(remoteness)
        if seen_channel is not channel:
            apply_gains(*rows, _parts(seen_channel), _rows(candidates.copy()), _rows(nearest))
        apply_gains(*rows, _parts(channel), _rows(candidates), _rows(nearest))
        gain *= scenario.num_antennas
        return Frames(channel, seen_channel, gain, distance_m, candidates, nearest, position_m, speed_mps)

    def _gain(self, blocks: _Blocks, place_m: Floats, distance_m: Floats, links: Links | None) -> Floats:
        """Path loss, shadowing and the antenna's gain."""
        if self.path_loss is not None:
            gain: Floats = self.path_loss.gain(place_m, distance_m)
        else:
            gain = end_to_end([each.path_loss.gain(place_m[rows], distance_m[rows]) for each, rows in blocks])
        for episode, rows in blocks:
            if episode.shadowing is not None:
                shadow = from_db(episode.shadowing.at(place_m[rows]), float(self._scenario.shadowing_db))
                gain[rows] *= columns(shadow, self._layout.site)
            if episode.antenna is not None and links is not None:
                episode.antenna.apply(links.of(rows), gain[rows])
        if self._antenna is not None and links is not None:
            self._antenna.apply(links, gain)
        return gain

    def _fade(self, blocks: _Blocks, links: Links | None, speed_mps: Floats) -> tuple[Channels, Channels]:
        faded = (episode.fade(links and links.of(rows), speed_mps[rows]) for episode, rows in blocks)
        fading, seen = zip(*faded, strict=True)
        return (end_to_end(fading),) * 2 if seen[0] is fading[0] else (end_to_end(fading), end_to_end(seen))


def _rows(array: NDArray[Any]) -> NDArray[Any]:
    """A view with the frame and user axes merged."""
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])


def _parts(channel: Channels) -> Floats:
    return _rows(channel.view(np.float64))
