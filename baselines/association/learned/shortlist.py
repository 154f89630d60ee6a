"""An observation as the network's input: each user's best few links, with scaled features."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import j0

from baselines.association.learned.quotes import Floats, PowerControl, Quotes, least
from baselines.links import SPEED_OF_LIGHT_MPS, Observation
from dps_env import GAIN_FLOOR_DB, Scenario
from dps_env.world import World

CHOICES = 4

# Each group of features, with its number of columns and the keys that it reads.
GROUPS = {
    "scenario": (3, ("action_mask",)),
    "channels": (9, ("gain_db", "channel")),
    "means": (9, ("mean_gain_db",)),
    "report": (1, ("gain_db", "mean_gain_db")),
    "staleness": (2, ("speed_mps",)),
    "handover": (4, ("serving",)),
}


class Shortlist(NamedTuple):
    """Arrays or tensors, with any leading axes. A user's C links are in the order of their quotes."""

    nodes: Any  # (K, C, F), the features
    prior: Any  # (K, C), the score that the network corrects; far below any other at an empty place
    filled: Any  # (K, C, 1), 1 for a candidate and 0 for an empty place
    stations: Any  # (K, C), the BS of each link
    incidence: Any  # (K x C, Q), the same as one-hot rows


def features_for(scenario: Scenario, handovers: bool) -> tuple[str, ...]:
    """The groups that can matter in a scenario. `handovers` says whether the learner weighs their cost."""
    if scenario.sensing == "reports":
        sensed: tuple[str, ...] = ("means", "report")
    else:
        sensed = ("channels", "means", "staleness") if scenario.csi_delay else ("channels",)
    return ("scenario", *sensed, *(("handover",) if handovers and scenario.handover_cost_db else ()))


def observed_keys(groups: Collection[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(key for group in groups for key in GROUPS[group][1]))


class Shortlister:
    """Makes the input from observations of one world, which may have any leading axes."""

    def __init__(self, world: World, groups: Collection[str]) -> None:
        self._scenario, self._groups, self._control = world.scenario, groups, PowerControl(world)
        self._target_db = world.sinr_target_db[:, None].clip(-20, 40)

    def __call__(self, observation: Observation) -> Shortlist:
        seen = {key: np.asarray(observation[key], np.float32) for key in observed_keys(self._groups)}
        leading = seen["action_mask"].shape[:-2]
        graph = self._of_frames(
            {key: each.reshape(-1, *each.shape[len(leading) :]) for key, each in seen.items()}
        )
        return Shortlist(*(part.reshape(leading + part.shape[1:]) for part in graph))

    def _of_frames(self, seen: dict[str, Floats]) -> Shortlist:
        allowed = seen["action_mask"] > 0
        batch, users, num_bs = allowed.shape
        estimates = list(self._estimates(seen, allowed))
        log_quote = np.mean([np.log(quotes.last) for quotes in estimates], axis=0)
        stations, filled = _best_places(log_quote, allowed, seen.get("serving"))
        places = stations + num_bs * np.arange(batch * users).reshape(batch, users, 1)
        links = _Links(places, stations + num_bs * np.arange(batch)[:, None, None], filled)

        scenario = self._scenario
        columns = [self._target_db / 10 - 1, np.log2(min(scenario.num_antennas, 32)) - 2]
        columns.append(scenario.objective == "margin")
        for quotes in estimates:
            columns += _describe(quotes, links, scenario.num_antennas)
        if "report" in self._groups:
            columns.append(np.arcsinh(links.of(seen["gain_db"] - seen["mean_gain_db"]).clip(-40, 40) / 2))
        if "staleness" in self._groups:
            doppler_hz = seen["speed_mps"][..., None] * (scenario.carrier_hz / SPEED_OF_LIGHT_MPS)
            kept = _kept_share(scenario, doppler_hz)
            columns += [4 * kept - 2, np.log(1.01 - kept) + 1]
        prior = links.of(log_quote)
        prior = 2 * (prior[..., :1] - prior)
        if "handover" in self._groups:
            serving, price = links.of(seen["serving"]), min(scenario.handover_cost_db, 4) ** 0.5
            load = (links.of_station(seen["serving"].sum(axis=1)) - serving) / scenario.num_antennas
            columns += [2 * serving, price, 2 * serving * price, 4 * np.minimum(load, 2) - 1]
            prior += 2 * scenario.handover_cost_db * serving

        nodes = np.empty((len(columns), *stations.shape), np.float32)
        for index, column in enumerate(columns):
            nodes[index] = column
        incidence = np.zeros((stations.size, num_bs), np.float32)
        incidence[np.arange(stations.size), stations.ravel()] = 1
        return Shortlist(
            nodes.transpose(1, 2, 3, 0).copy(),
            np.where(filled, prior, np.float32(-1e4)),
            filled[..., None].astype(np.float32),
            stations,
            incidence.reshape(batch, -1, num_bs),
        )

    def _estimates(self, seen: dict[str, Floats], allowed: NDArray[np.bool_]) -> Iterator[Quotes]:
        if "channels" in self._groups:
            gain_db, channel = seen["gain_db"], seen["channel"]
            if "means" in self._groups:
                # A user may have come into coverage since its channels were seen.
                unseen = gain_db <= GAIN_FLOOR_DB
                gain_db, channel = np.where(unseen, seen["mean_gain_db"], gain_db), channel.copy()
                channel[unseen, 0] = 1
            yield self._control.from_channels(gain_db, channel, allowed)
        if "means" in self._groups:
            yield self._control.from_means(seen["mean_gain_db"], allowed)


class _Links(NamedTuple):
    """Where the shortlisted links are in flattened arrays."""

    places: NDArray[np.intp]
    station_places: NDArray[np.intp]
    filled: NDArray[np.bool_]

    def of(self, values: Floats) -> Floats:
        """From (B, K, Q) to (B, K, C)."""
        return values.take(self.places)

    def of_station(self, values: Floats) -> Floats:
        """From (B, Q) to (B, K, C)."""
        return values.take(self.station_places)


def _best_places(
    log_quote: Floats, allowed: NDArray[np.bool_], serving: Floats | None
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """Each user's cheapest candidates, and the places that they fill. The serving BS is always among them."""
    order = np.argsort(np.where(allowed, log_quote, np.inf), axis=-1, kind="stable")
    stations = order.take(np.arange(CHOICES), axis=-1, mode="clip")
    if serving is not None:
        serving = serving * allowed
        left_out = serving.any(axis=-1) & ~np.take_along_axis(serving, stations, -1).any(axis=-1)
        stations[left_out, -1] = serving[left_out].argmax(axis=-1)
    return stations, np.arange(CHOICES) < allowed.sum(axis=-1, keepdims=True)


def _describe(quotes: Quotes, links: _Links, num_antennas: int) -> list[Any]:
    """Nine columns, scaled to lie near [-2, 2]."""
    alone, earlier, last, taken = map(links.of, quotes)
    power = least(np.where(links.filled, last, np.float32(1e30)))[..., None]
    total = (power * links.filled[..., :1]).sum(axis=1, keepdims=True) + 1e-30
    surcharge = np.maximum(last / power, 1)
    fullness = links.of_station(quotes.taken.sum(axis=1)) / num_antennas
    return [
        np.minimum(np.log(surcharge), 8) / 2 - 1,
        3 / surcharge - 1,
        np.minimum(np.log(last / alone), 8) - 1,
        2 * np.log(last / earlier).clip(-2, 2),
        np.log(np.minimum(power, total) / total + 1e-4) / 2 + 1.5,
        np.log(total).clip(-8, 2) / 2 + 1.5,
        3 * taken - 1,
        4 * np.minimum(fullness, 1.5) - 2,
        np.log(np.maximum(1 - fullness, 0.01)) + 1,
    ]


def _kept_share(scenario: Scenario, doppler_hz: Floats) -> Floats:
    """The squared correlation between the fading that the agent sees and the fading that is scored."""
    phase, delay = 2 * np.pi * scenario.frame_s * doppler_hz, scenario.csi_delay
    if scenario.fading == "block":
        return np.full_like(phase, delay == 0)
    return j0(phase) ** (2 * delay) if scenario.fading == "gauss_markov" else j0(phase * delay) ** 2
