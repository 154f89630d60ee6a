import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from dps_env.results.records import SCORE_EDGES
from dps_env.results.statistics import (
    ANY,
    POSITIVE,
    SHARE,
    mean_interval,
    paired_difference,
    quantile_interval,
    ratio_interval,
)


def test_two_samples_follow_the_closed_form():
    # With one degree of freedom Student's law is Cauchy's.
    assert mean_interval([0, 2]).half_width == pytest.approx(np.tan(np.pi * 0.475))


@pytest.mark.parametrize("failures", [0, 1, 3, 20])
def test_the_lower_end_of_a_high_share_is_clopper_and_pearsons(failures):
    exact = binomtest(100 - failures, 100).proportion_ci(method="exact")
    assert mean_interval(np.arange(100) >= failures, SHARE).low == pytest.approx(exact.low, abs=3e-4)


@pytest.mark.parametrize(
    ("draw", "mean", "bounds"),
    [
        (lambda rng, size: rng.normal(3, 2, size), 3, ANY),
        (lambda rng, size: rng.lognormal(0, 1.5, size), np.exp(1.125), POSITIVE),
        (lambda rng, size: -rng.exponential(10, size) * (rng.random(size) < 0.05), -0.5, ANY),
        (lambda rng, size: 1 - rng.random(size) * (rng.random(size) < 0.01), 0.995, SHARE),
    ],
)
def test_skewed_and_bounded_means_are_covered(draw, mean, bounds):
    intervals = [mean_interval(row, bounds) for row in draw(np.random.default_rng(0), (600, 100))]
    assert np.mean([each.low <= mean <= each.high for each in intervals]) > 0.93


def test_normal_data_pay_little_for_it():
    rows = np.random.default_rng(0).normal(size=(100, 100))
    assert np.mean([mean_interval(row).half_width for row in rows]) < 1.25 * 1.984 / 10


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=2, max_size=30))
def test_an_interval_holds_its_mean_keeps_its_bounds_and_can_be_mirrored(samples):
    mean, low, high = mean_interval(samples, SHARE)
    assert 0 <= low <= mean <= high <= 1
    assert mean_interval(np.negative(samples)) == pytest.approx(mean_interval(samples).scaled(-1), abs=1e-6)


def test_pairing_removes_what_the_episodes_share():
    shared = np.random.default_rng(0).normal(0, 100, 30)
    assert paired_difference(shared + 1, shared) == pytest.approx((1, 1, 1))
    with pytest.raises(ValueError, match="one shape"):
        paired_difference(shared, shared[:1])


def test_a_ratio_is_one_of_sums():
    present = np.random.default_rng(0).uniform(1, 20, 50)
    assert ratio_interval(0.3 * present, present) == pytest.approx((0.3, 0.3, 0.3))
    assert ratio_interval(np.array([1.0, 0.0]), np.array([1.0, 9.0])).mean == pytest.approx(0.1)
    assert np.isnan(ratio_interval(np.zeros(3), np.zeros(3))).all()


def test_a_percentile_is_that_of_all_frames():
    rng = np.random.default_rng(0)
    frames = rng.lognormal(rng.normal(size=(100, 1)), size=(100, 40))
    histograms = [
        np.array(np.unique(row, return_counts=True)) for row in np.searchsorted(SCORE_EDGES, frames)
    ]
    found = quantile_interval(histograms, SCORE_EDGES, 0.95)
    assert found.mean == pytest.approx(np.quantile(frames, 0.95, method="inverted_cdf"), rel=0.006)
    assert found.low < np.exp(1.645 * np.sqrt(2)) < found.high < 2 * found.low


@pytest.mark.parametrize(("samples", "text"), [([], "-"), ([-1e-9], "0.00"), ([1, 1], "1.00 [1.00, 1.00]")])
def test_text(samples, text):
    assert mean_interval(samples).text() == text
