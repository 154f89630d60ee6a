"""Problems for serving sets, max-min and channel errors, and what their beams really deliver.

The antenna counts avoid 4 and 8, for which each objective would compile kernels of its own.
"""

import numpy as np
from hard_frames import gaussian, hard_problems
from hypothesis import strategies as st

from dps_env import Problem


def plain_problem(seed, users, stations, antennas, error_share=0.0, target_db=5.0):
    """Unequal gains, noise, limits and weights. The errors are about this share of each link's gain."""
    rng = np.random.default_rng(seed)
    gain = rng.lognormal(0, 1.5, (users, stations))
    return Problem(
        gaussian(rng, users, stations, antennas) * np.sqrt(gain)[..., None],
        target_db + rng.uniform(-3, 3, users),
        10 ** rng.uniform(-2, -1, users),
        rng.uniform(0.5, 2, stations),
        rng.uniform(0.5, 2, stations),
        error_variance=error_share * gain * rng.uniform(0, 2, gain.shape) if error_share else None,
    )


@st.composite
def hard_cases(draw, max_users=4, max_bs=5):
    """A hard problem with or without errors, an objective and a set size. No SINR can reach 100 dB."""
    problem = draw(hard_problems(max_users, max_bs))
    problem = problem.replace(channel=problem.channel[..., :3])
    gain = (np.abs(problem.channel) ** 2).sum(axis=-1)
    if share := draw(st.sampled_from([0, 1e-6, 1e-2])):
        problem = problem.replace(error_variance=share * (gain + gain.min(axis=-1, keepdims=True)))
    objective = draw(st.sampled_from(["sum_power", "max_min"]))
    if objective == "max_min":
        snr = (gain * problem.usable / problem.weights).sum(axis=-1) / problem.noise_w
        reach = (snr / problem.sinr_target)[snr > 0].min() * problem.sinr_target.max()
        excess = max(1.0, reach * (problem.weights @ problem.max_power_w) / 4e9)
        problem = problem.replace(max_power_w=problem.max_power_w / excess)
    return problem, objective, draw(st.integers(1, problem.num_bs))


def full_beams(problem, solution):
    """(K, Q, M): each user's beam from every BS."""
    sets = solution.association.reshape(problem.num_users, -1)
    beams = np.zeros(problem.channel.shape, complex)
    np.add.at(beams, (np.arange(len(sets))[:, None], sets), solution.beamformers.reshape(*sets.shape, -1))
    return beams


def assert_delivers(problem, solution, objective):
    """Everything that a solution claims, from its association and beamformers alone."""
    sets, served = solution.association.reshape(problem.num_users, -1), problem.usable.any(axis=1)
    for user, members in enumerate(sets.tolist()):
        listed = sorted({q for q in members if q >= 0 and problem.usable[user, q]})
        assert members == listed + [-1] * (len(members) - len(listed))
        assert bool(listed) == served[user]
    beams = full_beams(problem, solution)
    assert not beams[~problem.usable].any()
    power = (np.abs(beams) ** 2).sum(axis=(0, 2))
    np.testing.assert_allclose(power, solution.bs_power_w, rtol=1e-9)

    heard = np.abs(np.einsum("iqm,jqm->ij", problem.channel.astype(np.clongdouble).conj(), beams)) ** 2
    rest = (heard * (1 - np.eye(len(sets)))).sum(axis=1) + problem.noise_w
    if problem.error_variance is not None:
        rest += problem.error_variance @ power
    sinr = (np.diag(heard) / rest).astype(float)[served]
    np.testing.assert_allclose(10 * np.log10(sinr), solution.sinr_db[served], atol=1e-4)

    share, budget = (sinr / problem.sinr_target[served]).min(), problem.weights @ problem.max_power_w
    np.testing.assert_allclose(solution.served_fraction, min(share, 1), rtol=1e-6)
    if objective == "max_min":
        np.testing.assert_allclose(solution.cost_db, -10 * np.log10(share), atol=1e-5)
        np.testing.assert_allclose(problem.weights @ power, budget, rtol=1e-9)
    else:
        used = (power / problem.max_power_w).max() if objective == "margin" else problem.weights @ power
        np.testing.assert_allclose(solution.value, used, rtol=1e-9)
        assert used <= (1 if objective == "margin" else budget) * (1 + 1e-9)
