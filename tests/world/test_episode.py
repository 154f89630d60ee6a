import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from dps_env.scenario import PRESETS, Scenario, load_scenario
from dps_env.settings.world import BUILT_IN_MODELS
from dps_env.utils.errors import InputError
from dps_env.world import World
from dps_env.world.models import BUILT_IN

SCENARIOS = st.builds(
    lambda values: Scenario(**values),
    st.fixed_dictionaries(
        {field: st.sampled_from(names) for field, names in BUILT_IN_MODELS.items()}
        | {
            "layout": st.sampled_from(["hexagonal", "hetnet"]),
            "num_bs": st.integers(1, 9),
            "num_users": st.integers(1, 11),
            "num_antennas": st.integers(1, 5),
            "path_loss_exponent": st.sampled_from([4, 3.5]),
            "shadowing_db": st.sampled_from([0, 6]),
            "rician_factor": st.sampled_from([0, 2]),
            "csi_delay": st.sampled_from([0, 1, 5]),
            "frame_s": st.sampled_from([0.001, 20]),
            "clustering": st.sampled_from(["all", "nearest"]),
            "cluster_size": st.just(1),
        }
    ),
)
CITIES = st.builds(
    lambda values, placing: load_scenario("DPS-City-v0", **values, **placing),
    st.fixed_dictionaries(
        {field: st.sampled_from(BUILT_IN_MODELS[field]) for field in ("mobility", "fading")}
        | {
            "path_loss": st.sampled_from(["uma", "umi"]),
            "num_bs": st.sampled_from([3, 21]),
            "num_antennas": st.sampled_from([1, 8]),
            "wrap_around": st.booleans(),
            "indoor_share": st.sampled_from([0, 0.8]),
            "shadowing_db": st.sampled_from([6, "standard"]),
            "rician_factor": st.sampled_from([0, 2]),
            "csi_delay": st.sampled_from([0, 3]),
            "frame_s": st.sampled_from([0.001, 20]),
            "clustering": st.sampled_from(["all", "nearest"]),
        }
    ),
    st.sampled_from([{"num_users": 5}, {"users_per_bs": 1}, {"users": [[0, 0], [100, -50]]}]),
)


def first_frames(count=10, seed=0, **fields):
    return World(Scenario(**fields)).episode(seed).next_frames(count)


def assert_same(first, second):
    for one, other in zip(first, second, strict=True):
        np.testing.assert_array_equal(one, other, strict=True)


def test_every_built_in_name_has_a_model():
    assert {field: tuple(models) for field, models in BUILT_IN.items()} == BUILT_IN_MODELS


@settings(max_examples=150)
@given(SCENARIOS | CITIES, st.lists(st.integers(1, 12), min_size=2, max_size=4), st.integers(0, 2**64))
def test_blocks_copies_and_num_frames_change_no_bit(scenario, counts, seed):
    whole = World(scenario).episode(seed).next_frames(sum(counts))
    episode, blocks = World(scenario.replace(num_frames=1)).episode(seed), []
    for count in counts:
        twin = copy.deepcopy(episode)
        blocks.append(copy.deepcopy(twin).next_frames(count))
        for array in episode.next_frames(count):
            array[...] = 0  # what a caller does with its block must not reach the episode
        episode = pickle.loads(pickle.dumps(episode))
    assert_same(whole, map(np.concatenate, zip(*blocks, strict=True)))
    assert all(np.isfinite(array).all() for array in whole)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_gives_fresh_arrays_of_the_stated_form(preset):
    scenario = load_scenario(preset)
    episode = (world := World(scenario)).episode(1)
    frames, later = episode.next_frames(3), episode.next_frames(4)
    full = (3, scenario.num_users, scenario.num_bs, scenario.num_antennas * world.has_fading)
    assert [array.shape for array in frames] == [full] * 2 + [full[:3]] * 3 + [
        full[:2],
        (*full[:2], 2),
        full[:2],
    ]
    assert [array.dtype.str[1:] for array in frames] == ["c16", "c16", "f8", "f8", "b1", "i8", "f8", "f8"]
    assert all(array.flags.c_contiguous and array.flags.writeable for array in frames)
    assert not any(np.shares_memory(one, other) for one in frames for other in later)
    assert (frames.seen_channel is frames.channel) == (scenario.csi_delay == 0 or not world.has_fading)
    assert_same(
        World(scenario).episode(1).next_frames(7), map(np.concatenate, zip(frames, later, strict=True))
    )


def test_seeds_differ_and_threads_do_not_interfere():
    world = World(Scenario(csi_delay=1, shadowing_db=4))

    def last_block(seed):
        episode = world.episode(seed)
        return [episode.next_frames(16) for _ in range(20)][-1]

    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(last_block, range(8)))
    for seed, frames in enumerate(threaded):
        assert_same(frames, last_block(seed))
    assert len({frames.channel.flat[0] for frames in threaded}) == 8


def test_changing_one_model_leaves_the_draws_of_the_others():
    def fading(frames):
        return frames.channel / np.sqrt(frames.mean_gain)[..., None]

    base = first_frames(path_loss="uma")
    np.testing.assert_array_equal(first_frames(path_loss="uma", fading="jakes").mean_gain, base.mean_gain)
    shadowed = first_frames(shadowing_db=8)
    np.testing.assert_array_equal(shadowed.position_m, base.position_m)
    np.testing.assert_allclose(fading(shadowed), fading(base))
    np.testing.assert_allclose(
        fading(first_frames(fading="block")), fading(first_frames(fading="block", mobility="gauss_markov"))
    )


@pytest.mark.parametrize("fading", BUILT_IN_MODELS["fading"])
@pytest.mark.parametrize("rician_factor", [0, 3])
def test_delay_shows_old_fading_at_todays_gain_and_leaves_the_true_channel(fading, rician_factor):
    fields = {"fading": fading, "rician_factor": rician_factor}
    frames = first_frames(csi_delay=3, **fields)
    np.testing.assert_array_equal(frames.channel, first_frames(**fields).channel)
    rescale = np.sqrt(frames.mean_gain[3:] / frames.mean_gain[:-3])[..., None]
    np.testing.assert_allclose(frames.seen_channel[3:], frames.channel[:-3] * rescale)


def test_three_cell_takes_the_cluster_with_the_nearest_centre():
    stations = World(Scenario()).layout.bs_position_m
    clusters = [[0, 1, 2], [0, 3, 4], [0, 5, 6]]
    assert all(cdist(stations[cluster], stations[cluster]).max() < 201 for cluster in clusters)
    frames = first_frames(1, clustering="three_cell", num_users=500)
    chosen = cdist(frames.position_m[0], stations[clusters].mean(axis=1)).argmin(axis=1)
    assert [np.flatnonzero(row).tolist() for row in frames.candidates[0]] == [
        clusters[index] for index in chosen
    ]
    np.testing.assert_array_equal(frames.nearest, frames.distance_m.argmin(axis=-1))


def test_nearest_clustering_takes_the_nearest_stations():
    frames = first_frames(clustering="nearest", cluster_size=2)
    np.testing.assert_array_equal(
        frames.candidates, frames.distance_m <= np.sort(frames.distance_m)[..., 1:2]
    )


def test_memory_stays_flat():
    episode = World(load_scenario("DPS-Handover-v0", num_frames=10**9, shadowing_db=4)).episode(0)
    episode.next_frames(100)
    size = len(pickle.dumps(episode))
    tracemalloc.start()
    try:
        for _ in range(200):
            episode.next_frames(100)
        assert tracemalloc.get_traced_memory()[0] < 200_000
    finally:
        tracemalloc.stop()
    assert len(pickle.dumps(episode)) == size


@pytest.mark.parametrize("wrong", [-1, 1.5, True, None])
def test_a_wrong_seed_or_count_is_refused(wrong):
    world = World(Scenario())
    with pytest.raises(InputError, match="seed"):
        world.episode(wrong)
    with pytest.raises(InputError, match="count"):
        world.episode(0).next_frames(wrong)
