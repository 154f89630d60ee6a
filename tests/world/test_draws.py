import pickle

import numba
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import special, stats

from dps_env.world.kernels.draws import EDGES, TAIL_START, fill_normals
from dps_env.world.kernels.special import bessel_j0, cos_sin
from dps_env.world.streams import child_stream


def normals(count, state):
    values = np.empty(count)
    fill_normals(state, values)
    return values


def state_of(generator):
    return generator.state["state"]["state"].copy()


def test_the_bits_are_those_of_numpys_sfc64():
    generator = np.random.SFC64(1)
    state = state_of(generator)
    normals(1000, state)
    generator.random_raw(int(state[3] - state_of(generator)[3]))
    np.testing.assert_array_equal(state, state_of(generator))


@given(st.integers(0, 2**63) | st.integers(0, 2**200), st.integers(0, 20))
@example(2**63 - 1, 0)
@example(2**63, 0)
def test_a_stream_and_its_offspring_are_numpys(seed, child):
    ours = child_stream(seed, child)
    numpys = np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(child,))))
    for _ in range(2):
        np.testing.assert_array_equal(state_of(ours.bit_generator), state_of(numpys.bit_generator))
        assert ours.spawn(2)[1].random() == numpys.spawn(2)[1].random()
        ours = pickle.loads(pickle.dumps(ours))


def test_the_lengths_of_the_calls_change_no_draw():
    whole, state = normals(45_000, state_of(np.random.SFC64(4))), state_of(np.random.SFC64(4))
    np.testing.assert_array_equal(np.concatenate([normals(n % 10, state) for n in range(10_000)]), whole)


def test_the_top_layer_has_the_area_of_the_others():
    density = np.exp(-0.5 * EDGES**2)
    assert EDGES[-2] * (1 - density[-2]) == pytest.approx(EDGES[0] * density[1], rel=1e-10)


def test_the_body_is_normal_and_the_draws_are_independent():
    values = normals(2_000_000, state_of(np.random.SFC64(2)))
    counts = np.bincount((special.ndtr(values) * 2000).astype(int))
    assert stats.chisquare(counts).pvalue > 1e-3
    for series in (values, values**2):
        assert abs(np.corrcoef(series[1:], series[:-1])[0, 1]) < 4 / np.sqrt(len(values))


def test_the_tails_and_the_variance_are_normal():
    state, far, energy = state_of(np.random.SFC64(3)), [], 0.0
    for _ in range(100):
        values = normals(10**6, state)
        far.append(values[np.abs(values) > 3])
        energy += values @ values
    far = np.concatenate(far)
    assert energy / 1e8 == pytest.approx(1, abs=4 * np.sqrt(2 / 1e8))
    edges = np.array([3, 3.3, 3.6, 3.9, TAIL_START, 4.2, 4.4, 4.7, 5, np.inf])
    expected = 1e8 * np.diff(special.ndtr(edges))
    for side in (far, -far):
        misfit = ((np.histogram(side, edges)[0] - expected) ** 2 / expected).sum()
        assert stats.chi2.sf(misfit, len(expected)) > 1e-3


@numba.njit
def special_functions(points, values):
    for index in range(len(points)):
        values[0, index] = bessel_j0(points[index])
        values[1, index], values[2, index] = cos_sin(-points[index])


def test_special_functions_match_scipy():
    points = np.concatenate([np.linspace(0, 100, 8001), np.geomspace(1e-9, 1e5, 1000)])
    values = np.empty((3, len(points)))
    special_functions(points, values)
    np.testing.assert_allclose(values[0], special.j0(points), atol=1e-13, rtol=0)
    np.testing.assert_allclose(
        values[1] + 1j * values[2], np.exp(-2j * np.pi * (points % 1)), atol=3e-15, rtol=0
    )
    assert values[0, 0] == 1
    assert values[0].max() <= 1
