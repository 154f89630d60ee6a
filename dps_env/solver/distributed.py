"""The distributed form of Algorithm 1 (section V-C of the paper): BSs exchange messages with users."""

import numpy as np
from numpy.typing import NDArray

from dps_env.solver.dual_uplink import DualUplink
from dps_env.solver.fixed_point import MAX_ITERATIONS, TOLERANCE, conclude, iterate_from_zero
from dps_env.solver.problem import Objective, Problem
from dps_env.solver.scaled_frame import Complexes, Indices, Reals, ScaledFrame, measure_sinr
from dps_env.solver.solution import Solution


class BaseStation:
    """One BS. Its arguments are all that it knows; n counts its candidate users.

    Args:
        pilots: (n, M), the channels of its candidate users, each over that user's noise amplitude.
        targets: (n,), their SINR targets as ratios.
        weight: the weight of its own power, which takes the place of its uplink noise.
    """

    def __init__(self, pilots: Complexes, targets: Reals, weight: float) -> None:
        self._pilots = pilots
        self._targets = targets
        self._noise = weight * np.eye(pilots.shape[1])
        self._receivers: NDArray[np.complexfloating] = pilots
        self._beams = pilots[:0]
        self._served_targets = targets[:0]

    def quote(self, received_covariance: Complexes) -> Reals:
        """(n,): the uplink power that each candidate should send next, were it to choose this BS."""
        self._receivers = np.linalg.solve(self._noise + received_covariance, self._pilots.T).T
        gain = np.einsum("nm,nm->n", self._pilots.conj(), self._receivers).real
        return self._targets / ((1.0 + self._targets) * gain)

    def admit(self, chosen: NDArray[np.bool_]) -> Complexes:
        """First beams for the candidates that chose this BS: its receivers, at the power for noise alone."""
        receivers = self._receivers[chosen]
        self._served_targets = self._targets[chosen]
        amplitude = np.abs(np.einsum("nm,nm->n", self._pilots[chosen].conj(), receivers))
        self._beams = receivers * (np.sqrt(self._served_targets) / amplitude)[:, None]
        return self._beams

    def adjust(self, reported_sinr: Reals, headroom: float) -> Complexes:
        """The Foschini-Miljanic update p <- p gamma / SINR. It rises to its aim, so it aims a little high."""
        scale = (1.0 + headroom) * self._served_targets / reported_sinr
        self._beams = self._beams * np.sqrt(scale)[:, None]
        return self._beams


class Network:
    """The air between BSs and users. It alone holds every channel, and hands each party its measurements."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # Each user divides what it sends by its own noise, so that no BS needs to know that noise.
        self._uplink = (problem.channel / np.sqrt(problem.noise_w)[:, None, None]).transpose(1, 0, 2)
        self._candidates = [np.flatnonzero(column) for column in problem.usable.T]
        self._stations = [
            BaseStation(self._uplink[bs, users], problem.sinr_target[users], problem.weights[bs])
            for bs, users in enumerate(self._candidates)
        ]
        self._quotes = np.where(problem.usable, 0.0, np.inf)
        self.messages = {"quotes": 0, "choices": 0, "sinr_reports": 0}

    def uplink_round(self, powers: Reals) -> Reals:
        """Users send at `powers`, each BS quotes, and each user takes its lowest quote."""
        covariances = (self._uplink.transpose(0, 2, 1) * powers) @ self._uplink.conj()
        for bs, (station, users) in enumerate(zip(self._stations, self._candidates, strict=True)):
            self._quotes[users, bs] = station.quote(covariances[bs])
            self.messages["quotes"] += len(users)
        return self._quotes.min(axis=1)

    def associate(self) -> tuple[Indices, Complexes]:
        """Each user tells the BS of its lowest quote, which starts a beam."""
        association = self._quotes.argmin(axis=1)
        self.messages["choices"] += len(association)
        beams = np.zeros((len(association), self._problem.num_antennas), np.complex128)
        for bs, (station, users) in enumerate(zip(self._stations, self._candidates, strict=True)):
            beams[association == bs] = station.admit(association[users] == bs)
        return association, beams

    def downlink_round(self, association: Indices, sinr: Reals, headroom: float) -> Complexes:
        """Each user reports its SINR to its own BS, which adjusts that beam's power."""
        self.messages["sinr_reports"] += len(association)
        beams = np.zeros((len(association), self._problem.num_antennas), np.complex128)
        for bs, station in enumerate(self._stations):
            beams[association == bs] = station.adjust(sinr[association == bs], headroom)
        return beams


def solve_distributed(
    problem: Problem,
    objective: Objective,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Solution:
    """Run the protocol. Only the decision to stop and the final checks look at the whole network.

    Details, beside those of `solve_fixed_point`:
        messages: the total number of messages, each of which carries one number.
        messages_by_kind: `quotes` (one per candidate link and round), `choices` (one per user) and
            `sinr_reports` (one per user and round).
        downlink_history: the largest relative shortfall of a SINR, in each round of reports.
    """
    frame = ScaledFrame(problem, objective)
    network = Network(problem)
    run = iterate_from_zero(network.uplink_round, frame, tolerance, max_iterations)
    association, beams = network.associate()
    shortfalls = []
    for _ in range(max_iterations if run.powers[-1].sum() <= frame.budget else 0):
        sinr = measure_sinr(problem, association, beams)
        shortfalls.append((1.0 - sinr / frame.target).max())
        spent = problem.weights[association] @ (np.abs(beams) ** 2).sum(axis=1)
        if not (shortfalls[-1] > 0.0 and spent <= frame.budget):
            break
        beams = network.downlink_round(association, sinr, tolerance)
    details = run.details | {
        "downlink_history": np.array(shortfalls),
        "messages": sum(network.messages.values()),
        "messages_by_kind": network.messages,
    }
    return conclude(DualUplink(frame, run.powers[-1]), association, beams, details)
