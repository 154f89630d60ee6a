"""The rate task in its forms, and what it shows and measures."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from typer.testing import CliRunner

from dps_env import GAIN_FLOOR_DB, InputError, evaluate, make_policy, sweep
from dps_env.cli import app
from dps_env.envs.views import make_view
from dps_env.scenario import load_scenario
from dps_env.tasks.rate import plan
from dps_env.world import World

ID = "DPS-Rate-v0"
SMALL = {"num_bs": 6, "num_macros": 3, "num_users": 20, "num_frames": 6, "report_cells": 3}
FORMS = [{"observation": form} for form in ("dict", "flat", "ranked")]
FORMS += [{"observation": form, "action": "offsets"} for form in ("dict", "flat", "rows")]


@pytest.mark.parametrize(
    "more", [{}, {"sensing": "channels", "report_cells": 6, "traffic": "on_off", "dwell_s": 0.2}]
)
@pytest.mark.parametrize("form", FORMS, ids=str)
def test_the_vector_form_equals_single_ones_however_the_frames_are_cut(form, more, monkeypatch):
    settings = SMALL | form | more
    check_env(gym.make(ID, **settings).unwrapped, skip_render_check=True)
    runs = []
    for mode in ("sync", "vector_entry_point"):
        envs = gym.make_vec(ID, 3, mode, **settings)
        envs.action_space.seed(0)
        runs.append([envs.reset(seed=0), *(envs.step(envs.action_space.sample()) for _ in range(9))])
        assert all(step[0] in envs.observation_space for step in runs[-1])
        monkeypatch.setattr("dps_env.envs.blocks.MAX_BLOCK_FRAMES", 2)
    assert data_equivalence(*runs, exact=True)


def test_it_never_draws_fast_fading():
    class Forbidden:
        def __init__(self, scenario, layout, rng):
            pytest.fail("fading was made")

        def sample(self, speed_mps): ...

    with pytest.warns(UserWarning, match="fading has no effect with task='rate'"):
        gym.make(ID, fading=Forbidden, **SMALL).reset(seed=0)


@pytest.mark.parametrize("env_id", [ID, "DPS-v0", "DPS-Sleep-v0"])
def test_raw_is_the_reward_without_the_oracle(env_id):
    assert load_scenario(env_id, reward="raw") == load_scenario(env_id, reward="power")


def test_the_raw_reward_is_the_utility_and_the_oracle_still_answers():
    raw, full = (gym.make(ID, reward=kind, **SMALL).unwrapped for kind in ("raw", "regret"))
    raw.reset(seed=0), full.reset(seed=0)
    _, reward, _, _, info = raw.step(action := raw.oracle_action())
    assert reward == info["utility"]
    assert "oracle_utility" not in info
    np.testing.assert_array_equal(action, full.oracle_action())


def test_a_handover_costs_its_gap_and_fails_from_a_weak_link():
    settings = {"task": "rate", "layout": "two_cell", "num_bs": 2, "users": [[-90, 0]], "mobility": "static"}
    env = gym.make("DPS-v0", **settings)
    env.reset(seed=0)
    stay, leave, away, back = (env.step([bs])[-1] for bs in (0, 1, 1, 0))
    assert stay["rate_mbps"] == pytest.approx([20 * 7.4])
    assert away["utility"] - leave["utility"] == pytest.approx(0.05 / 0.1)
    assert stay["utility"] - back["utility"] == pytest.approx(0.3 / 0.1)
    assert [(each["handovers"], each["handover_failures"]) for each in (stay, leave, back)] == [
        (0, 0),
        (1, 0),
        (1, 1),
    ]


def test_offsets_choose_by_reported_power_with_hysteresis_and_are_clipped():
    env = gym.make(ID, action="offsets", **SMALL).unwrapped
    seen, rng = env.reset(seed=0)[0], np.random.default_rng(0)
    for _ in range(6):
        offsets = rng.normal(size=6)
        level_db = seen["mean_gain_db"] + 10 * np.log10(env.world.max_power_w) + 9 * offsets.clip(-1, 1)
        level_db = np.where(seen["mean_gain_db"] > GAIN_FLOOR_DB, level_db + 2.5 * seen["serving"], -np.inf)
        seen, _, _, _, info = env.step(offsets)
        np.testing.assert_array_equal(info["association"], level_db.argmax(axis=1))
        assert info["bs_reward"].sum() == pytest.approx(2 * info["user_reward"].sum())
    assert "oracle_action" not in info


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda env: env.step([0, 0, np.nan, 0, 0, 0]), "action must hold real numbers, and no NaN"),
        (lambda env: env.step(np.zeros(20)), r"action must have shape \(6,\)"),
        (lambda env: env.step(["a"] * 6), "real numbers"),
        (lambda env: env.oracle_action(), "cannot express"),
        (lambda env: env.action_masks(), "no mask"),
        (lambda env: env.problem, "no beams"),
    ],
)
def test_a_mistake_under_offsets_is_named_and_changes_nothing(act, message):
    env = gym.make(ID, action="offsets", **SMALL).unwrapped
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        act(env)
    assert env.frame_index == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"objective": "margin"}, "objective='margin' needs beams"),
        ({"observe": ["channel"]}, "Unknown observe 'channel'"),
        ({"observation": "rows"}, "Use 'ranked'"),
        ({"observation": "ranked", "action": "offsets"}, "Use 'rows'"),
        ({"action": "discrete"}, "Use None or 'offsets'"),
        ({"handover_gap_s": -1}, "handover_gap_s"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        load_scenario(ID, **settings)


def test_rank_0_is_the_policy_channel_and_the_serving_bs_is_on_offer():
    first = lambda rows: np.zeros(20, int)  # noqa: E731
    first.observation = "ranked"

    def stay(rows):
        return rows.reshape(20, -1)[:, 1:-3:11].argmax(axis=1)

    stay.observation = "ranked"
    result = evaluate({"first": first, "stay": stay, "channel": "channel"}, ID, 2, speed_mps=300, **SMALL)
    assert result.mean("first") == result.mean("channel")
    assert result.mean("stay", "handovers").mean == 0 < result.mean("channel", "handovers").mean


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_nothing_shows_what_the_reports_hide(form, monkeypatch):
    """Other true gains in frame 3, under the same reports, change nothing until that frame is scored."""
    plain, runs = World.episode, []

    def disturbed(world, seed):
        episode = plain(world, seed)
        frames = episode.next_frames(7)
        frames.mean_gain[3:] *= np.random.default_rng(0).lognormal(size=(20, 6))
        frames.distance_m[:], frames.speed_mps[:] = 1, 1
        hidden = ~frames.reports.strongest & (np.arange(6) != serving[..., None])
        frames.reports.latest_db[hidden] += 5
        frames.reports.filtered_db[hidden] -= 5
        episode.next_frames = lambda count: frames
        return episode

    for _ in range(2):
        env = gym.make(ID, **SMALL | form).unwrapped
        env.action_space.seed(0)
        first, start = env.reset(seed=0), env.serving
        runs.append([first, *(env.step(env.action_space.sample()) for _ in range(6))])
        serving = np.array([start, *(step[-1]["association"] for step in runs[0][1:])])
        monkeypatch.setattr(World, "episode", disturbed)
    assert data_equivalence(runs[0][:4], runs[1][:4], exact=True)
    assert data_equivalence(*([step[0] for step in run] for run in runs), exact=True)
    assert runs[0][4][1] != runs[1][4][1]


def test_the_rows_do_not_depend_on_the_order_of_the_users():
    env = gym.make(ID, **SMALL).unwrapped
    env.reset(seed=0)
    seen, order = env.step(np.arange(20) % 6)[0], np.random.default_rng(0).permutation(20)
    mixed = {key: value if key == "bs_load" else value[order] for key, value in seen.items()}
    users, stations = (make_view(env.world, env.scenario.replace(**form)) for form in (FORMS[2], FORMS[5]))
    np.testing.assert_allclose(
        users.observation(mixed).reshape(20, -1), users.observation(seen).reshape(20, -1)[order], atol=1e-5
    )
    np.testing.assert_allclose(stations.observation(mixed), stations.observation(seen), atol=1e-5)


def test_halving_the_frame_hardly_moves_a_policy_that_does_not_change():
    policy, rates = "a3(hysteresis_db=2, time_to_trigger_s=0, power_bias=1)", []
    for halves in (1, 2):
        timing = {
            "frame_s": 0.1 / halves,
            "num_frames": 100 * halves,
            "sensing": "channels",
            "report_cells": 6,
        }
        result = evaluate(policy, ID, 3, references=False, num_users=30, **timing)
        rates.append(result.mean(policy).mean)
        assert result.mean(policy, "handover_rate").mean > 0.02
    assert rates[0] == pytest.approx(rates[1], rel=0.01)  # shorter frames see more of the shadowing's dips


def test_a_schedule_of_handovers_costs_the_same_at_any_frame_length():
    settings = {"task": "rate", "layout": "two_cell", "num_bs": 2, "users": [[-10, 0]], "mobility": "static"}
    totals = []
    for per_s in (10, 20):
        env = gym.make("DPS-v0", frame_s=1 / per_s, **settings)
        env.reset(seed=0)
        totals.append(np.mean([env.step([frame // per_s % 2])[1] for frame in range(4 * per_s)]))
    assert totals[0] == pytest.approx(totals[1])


def test_the_metrics_equal_those_of_a_plain_loop():
    settings = SMALL | {"num_frames": 30, "traffic": "on_off", "traffic_profile": [0.7], "dwell_s": 1}
    result, env, infos = evaluate("pricing", ID, 2, **settings), gym.make(ID, **settings), []
    for seed in range(2):
        seen, policy = env.reset(seed=seed)[0], make_policy("pricing")
        policy.reset(env)
        for _ in range(30):
            seen, *_, info = env.step(policy(seen))
            infos.append(info)
    column = {key: np.array([info[key] for info in infos]) for key in info}
    served, rate = column["association"] >= 0, column["rate_mbps"]
    fair = np.exp(20 * column["utility"].reshape(2, -1).sum(axis=1) / served.reshape(2, -1).sum(axis=1))
    expected = {
        "fair_rate_mbps": fair.mean(),
        "below_optimum": 1 - fair.mean() / result.mean("hindsight").mean,
        "mean_rate_mbps": rate[served].mean(),
        "total_rate_mbps": rate.sum(axis=1).mean(),
        "jain_index": np.mean(rate.sum(axis=1) ** 2 / served.sum(axis=1) / (rate**2).sum(axis=1)),
        "handover_rate": column["handovers"].sum() / served.sum() / 0.1,
        "failure_share": column["handover_failures"].sum() / column["handovers"].sum(),
        "weak_share": (column["sinr_db"][served] < -8).mean(),
    }
    assert {key: result.mean("pricing", key).mean for key in expected} == pytest.approx(expected)
    assert result.mean("pricing", "rate_p5_mbps").mean == pytest.approx(
        np.quantile(rate[served], 0.05), rel=0.02
    )


def test_episodes_with_nobody_in_them_can_be_saved(tmp_path):
    result = evaluate(None, ID, 2, out=tmp_path, traffic="on_off", traffic_profile=[0], **SMALL)
    assert result.mean("learned").mean == 0
    assert (tmp_path / "rate_cdf.png").exists()


def test_a_gap_that_is_left_gets_a_note(monkeypatch):
    monkeypatch.setattr(plan, "MAX_ROUNDS", 1)
    monkeypatch.setattr(plan, "_ROUNDS_PER_PLAN", 1)
    assert "a better plan may have" in str(evaluate("hindsight", ID, 1, num_frames=10))


def test_the_baselines_rank_as_they_should_and_play_a_batch_as_they_play_alone(monkeypatch):
    result = evaluate(None, ID, 2, num_frames=30)
    ranked = sorted(result.policies, key=lambda name: result.mean(name).mean)
    assert (ranked[0], {*ranked[1:3]}, ranked[-1]) == ("random", {"channel", "a3"}, "hindsight")
    assert result.mean("learned", "below_optimum").mean < 0.08
    monkeypatch.setattr("dps_env.evaluation.players.is_batched", lambda policy: False)
    assert evaluate(None, ID, 2, num_frames=30).to_dict() == result.to_dict()


@pytest.mark.parametrize(("name", "form"), [("load_offsets", {}), ("learned", {}), ("pricing", FORMS[3])])
def test_a_policy_names_the_form_that_it_needs(name, form):
    env = gym.make(ID, **SMALL | form)
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"needs .*(action|observation)="):
        make_policy(name).reset(env)


def test_it_plays_on_own_sites_and_traces(request, tmp_path):
    files = request.config.rootpath / "tests" / "released" / "files"
    own = {"sites": files / "sites.csv", "trace": files / "walks.csv", "sectors": 1, "sensing": "channels"}
    curves = sweep(None, ID, 1, vary="failure_gap_s=0.1,1", num_frames=4, frame_s=1, out=tmp_path, **own)
    for result in curves.results:
        assert "location" in result.policies
        assert min(result.mean(name, "below_optimum").mean for name in result.policies) >= -1e-9


def test_each_user_or_bs_has_a_slot_with_its_own_reward():
    pytest.importorskip("stable_baselines3")
    from dps_env.adapters.sb3 import DPSAgentVecEnv

    for settings, key, count in [({}, "user_reward", 20), ({"action": "offsets"}, "bs_reward", 6)]:
        envs = DPSAgentVecEnv(ID, 2, **SMALL | settings)
        envs.seed(0), envs.action_space.seed(0), envs.reset()
        _, rewards, _, infos = envs.step(np.array([envs.action_space.sample() for _ in range(2 * count)]))
        np.testing.assert_allclose(rewards, [info[key] for info in infos], rtol=1e-6)
        assert len(set(rewards)) > 2


@pytest.mark.parametrize("form", FORMS, ids=str)
def test_pettingzoo_takes_every_form(form):
    test = pytest.importorskip("pettingzoo.test")
    from dps_env.adapters.pettingzoo import parallel_env

    test.parallel_api_test(env := parallel_env(ID, **SMALL | form))
    assert all(seen in env.observation_space(agent) for agent, seen in env.reset(seed=0)[0].items())


@pytest.mark.parametrize(
    "policy", ["load_offsets --set action=offsets", "load_offsets", "learned --set observation=ranked"]
)
def test_a_dataset_replays(policy, tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    command = f"--env {ID} --episodes 1 --set num_frames=4 --policy {policy}"
    for name in ("team-v0", "agents-v0 --per-agent"):
        assert CliRunner().invoke(app, f"collect {name} {command}", catch_exceptions=False).exit_code == 0
    env = (dataset := minari.load_dataset("team-v0")).recover_environment()
    env.reset(seed=1_000_000)
    infos = [env.step(action)[-1] for action in dataset[0].actions]
    np.testing.assert_array_equal([info["utility"] for info in infos], dataset[0].infos["utility"][1:])
    if "=" in policy:
        key = "bs_reward" if "action" in policy else "user_reward"
        np.testing.assert_array_equal(
            minari.load_dataset("agents-v0")[5].rewards, [info[key][5] for info in infos]
        )


def test_offsets_cannot_store_a_policy_that_gives_associations(tmp_path, monkeypatch):
    pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    run = CliRunner().invoke(app, f"collect no-v0 --env {ID} --set action=offsets --set num_frames=2")
    assert (run.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert "cannot express" in run.stderr
