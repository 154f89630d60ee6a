"""The network's estimates of the channels, from orthogonal uplink pilots."""

import numpy as np

from dps_env.scenario import Scenario
from dps_env.world.frames import Floats, Frames, FrameSource


def estimation(scenario: Scenario, mean_snr: Floats) -> tuple[Floats, Floats]:
    """For links with these mean gains over the noise: a, and e over the noise.

    With b the mean gain of one antenna and p the pilot, an estimate has the share a = p b / (p b + noise) of
    the gain, and its error has the variance e = b (1 - a) on each antenna. Without pilots, a = 1 and e = 0.
    """
    if scenario.pilot_power_w is None:
        return np.ones_like(mean_snr), np.zeros_like(mean_snr)
    snr = mean_snr / scenario.num_antennas
    pilot_snr = scenario.pilot_power_w * snr
    return pilot_snr / (1 + pilot_snr), snr / (1 + pilot_snr)


class Estimates:
    """Replaces the channels by sqrt(a) times themselves, and adds the variances of the errors.

    Under independent Rayleigh fading these have exactly the statistics of MMSE estimates.
    """

    def __init__(self, source: FrameSource, scenario: Scenario, noise_w: Floats) -> None:
        self._source, self._scenario, self._noise_w = source, scenario, noise_w[:, None]

    def next_frames(self, count: int) -> Frames:
        frames = self._source.next_frames(count)
        channel, seen_channel, mean_gain = frames.channel, frames.seen_channel, frames.mean_gain
        if not mean_gain.all():
            # A file's mean gains come from earlier frames, so a link that has just appeared has none.
            mean_gain = np.where(mean_gain > 0, mean_gain, np.square(channel.view(np.float64)).sum(axis=-1))
        share, errors = estimation(self._scenario, mean_gain / self._noise_w)
        amplitude, frames.error_variance = np.sqrt(share)[..., None], errors * self._noise_w
        if seen_channel is not channel:
            seen_channel *= amplitude
        channel *= amplitude
        return frames
