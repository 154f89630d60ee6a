"""The training examples, on a tiny budget."""

import csv
import runpy
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import typer
from typer.testing import CliRunner

torch = pytest.importorskip("torch")

from baselines.association.learned import Learned, training  # noqa: E402
from baselines.association.learned.network import random_weights  # noqa: E402
from baselines.association.learned.optimizer import orthogonalised  # noqa: E402
from baselines.association.learned.storage import load_weights, save_weights, shipped_weights  # noqa: E402
from baselines.association.learned.versions import features_of, size_of, version_of  # noqa: E402
from dps_env import Solver, evaluate, solve  # noqa: E402
from dps_env.envs.scorer import Scorer  # noqa: E402

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = "--width 8 --layers 2 --validation-episodes 2 --set num_frames=4"
TINY = f"{SMALL} --episodes 2 --frames 3"
RELEASED = Path(__file__).parents[1] / "released" / "files"
FOUR_ROUNDS = {
    "imitation": f"{TINY} --steps 24",
    "counterfactual": f"{TINY} --steps 24",
    "ppo": f"{TINY} --group 2 --epochs 2 --steps 48",
}


@pytest.fixture(autouse=True)
def _few_points(monkeypatch):
    monkeypatch.setattr(training, "CURVE_POINTS", 2)


@pytest.fixture
def _no_picture(monkeypatch):
    monkeypatch.setattr("baselines.association.learned.curve.save_curve", lambda *arguments: None)


def example(method):
    return runpy.run_path(str(EXAMPLES / f"train_{method}.py"))


def train(method, out, arguments, *more, exit_code=0):
    app = typer.Typer()
    app.command()(example(method)["train"])
    result = CliRunner().invoke(app, ["--out", str(out), *arguments.split(), *more], catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result.output


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("imitation", "--episodes 32 --frames 4 --batch 16 --steps 1280 --learning-rate 0.01"),
        ("counterfactual", "--episodes 32 --frames 4 --batch 16 --steps 1280 --learning-rate 0.01"),
        ("ppo", "--episodes 8 --frames 8 --batch 16 --steps 12288 --learning-rate 0.01"),
    ],
)
def test_a_short_run_learns(tmp_path, monkeypatch, method, arguments):
    # Poor quotes leave more to learn than a short run could otherwise show.
    monkeypatch.setattr("baselines.association.learned.quotes.CHANNEL_ROUNDS", 1)
    monkeypatch.setattr("baselines.association.learned.quotes._FIRST_RISE", 0.2)
    save_weights(tmp_path / "untrained.npz", random_weights(("scenario", "channels"), 8, 2, seed=0), {})
    output = train(method, tmp_path, f"{SMALL} {arguments}")
    with (tmp_path / "curve.csv").open() as file:
        assert [row["steps"] for row in csv.DictReader(file)][::2] == ["0", arguments.split()[7]]
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    policy = output.rpartition("--policy ")[2].strip().strip('"')
    policies = {"trained": policy, "untrained": Learned(tmp_path / "untrained.npz")}
    result = evaluate(policies, episodes=100, seed=1_500_000, num_frames=10, jobs=1)
    assert result.difference("trained", "untrained").high < 0


@pytest.mark.usefixtures("_no_picture")
@pytest.mark.parametrize("method", FOUR_ROUNDS)
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch, method):
    arguments = f"{FOUR_ROUNDS[method]} --env DPS-Handover-v0"
    train(method, tmp_path / "whole", arguments)
    train(method, tmp_path / "other", f"{arguments} --seed 1")

    draw, calls = training.episode_seeds, iter(range(1, 100))

    def interrupt_the_last_round(*arguments):
        if next(calls) == 4:
            raise KeyboardInterrupt
        return draw(*arguments)

    monkeypatch.setattr(training, "episode_seeds", interrupt_the_last_round)
    train(method, tmp_path / "broken", arguments, exit_code=130)
    assert "Resuming" in train(method, tmp_path / "broken", arguments)
    assert next(calls) == 7  # it did the third and the fourth round again, and no more

    whole, broken, other = (
        load_weights(tmp_path / name / "weights.npz") for name in ("whole", "broken", "other")
    )
    assert all((whole[name] == broken[name]).all() for name in whole)
    assert (whole["output"] != other["output"]).any()


@pytest.mark.usefixtures("_no_picture")
def test_another_configuration_is_refused(tmp_path):
    train("ppo", tmp_path, FOUR_ROUNDS["ppo"])
    before = (tmp_path / "weights.npz").read_bytes()
    for change, named in [("--seed 5", "seed"), ("--set num_users=3", "scenario.num_users")]:
        output = train("ppo", tmp_path, f"{FOUR_ROUNDS['ppo']} {change}", exit_code=1)
        assert f"another configuration: {named}" in output
    assert (tmp_path / "weights.npz").read_bytes() == before


@pytest.mark.usefixtures("_no_picture")
def test_ppo_learns_without_the_oracle_on_seeds_of_its_own(tmp_path, monkeypatch):
    start, started = Scorer.start, {True: [], False: []}

    def recording(scorer, copies, seeds):
        started[scorer.has_oracle] += seeds
        start(scorer, copies, seeds)

    monkeypatch.setattr(Scorer, "start", recording)
    monkeypatch.delattr(Scorer, "best_actions")
    train("ppo", tmp_path, FOUR_ROUNDS["ppo"])
    assert set(started[True]) == {1_000_000, 1_000_001}  # validation
    assert len(set(started[False])) == 8
    assert min(started[False]) >= 2_000_000


@pytest.mark.usefixtures("_no_picture")
@pytest.mark.parametrize("method", FOUR_ROUNDS)
def test_training_goes_on_from_given_weights_in_a_crowded_network(tmp_path, method):
    arguments = f"{FOUR_ROUNDS[method]} --env DPS-Handover-v0 --set num_users=20 --learning-rate 0"
    train(method, tmp_path, arguments, "--init", str(shipped_weights("sum_power")))
    start, end = load_weights(shipped_weights("sum_power")), load_weights(tmp_path / "weights.npz")
    assert size_of(end) == size_of(start)
    assert (end["hidden.matrix"] == start["hidden.matrix"]).all()
    assert "staleness" in features_of(end)
    assert ("serving" in Learned(tmp_path / "weights.npz").observe) == (method != "imitation")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("--env DPS-v9", "Did you mean"),
        ("--set num_user=3", "num_users"),
        ("--init absent.npz", "absent.npz"),
        ("--also DPS-v9", "Did you mean"),
        ("--also '", "--also needs an id"),
        ("--also DPS-Reports-v0", "sensing='reports' hides"),
        ("--env DPS-Sleep-v0", "task='association'"),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(tmp_path, mistake, message):
    assert message in train("ppo", tmp_path / "run", f"{TINY} {mistake}", exit_code=1)
    assert not (tmp_path / "run").exists()


@pytest.mark.usefixtures("_no_picture")
@pytest.mark.parametrize("method", FOUR_ROUNDS)
def test_a_mixture_plays_each_of_its_scenarios_from_reports(tmp_path, monkeypatch, method):
    start, sizes = Scorer.start, set()

    def recording(scorer, copies, seeds):
        sizes.add(scorer.world.scenario.num_users)
        start(scorer, copies, seeds)

    monkeypatch.setattr(Scorer, "start", recording)
    other = "DPS-Reports-v0 num_users=30 traffic=on_off handover_cost_db=0"
    train(method, tmp_path, f"{TINY} --steps 200 --env DPS-Reports-v0", "--also", other)
    assert sizes == {10, 30}


@pytest.mark.usefixtures("_no_picture")
def test_a_folder_of_the_first_release_resumes_with_its_own_network(tmp_path):
    shutil.copytree(RELEASED / "training-v1", tmp_path, dirs_exist_ok=True)
    arguments = "--env DPS-TwoCell-v0 --steps 64 --episodes 4 --frames 4 --width 4 --layers 1"
    output = train("imitation", tmp_path, f"{arguments} --validation-episodes 2 --set num_frames=2")
    assert "Resuming after 32" in output
    assert version_of(features_of(load_weights(tmp_path / "weights.npz"))) == 1


@pytest.mark.usefixtures("_no_picture")
@pytest.mark.parametrize("method", FOUR_ROUNDS)
def test_training_goes_on_from_weights_of_version_1(tmp_path, method):
    arguments = f"{FOUR_ROUNDS[method]} --env DPS-Handover-v0"
    train(method, tmp_path, arguments, "--init", str(RELEASED / "weights-v1.npz"))
    assert "speed" in features_of(load_weights(tmp_path / "weights.npz"))


def test_sampled_moves_give_unbiased_sums():
    interest, values = np.array([0.9, 0.5, 0.1, 0.05, 0.0]), np.array([1.0, 2.0, 3.0, 4.0, 50.0])
    sample_moves, rng = example("counterfactual")["sample_moves"], np.random.default_rng(0)
    moves, weights = sample_moves(np.tile(interest, (100_000, 1)), 2, rng)
    assert (weights * values[moves]).sum(axis=1).mean() == pytest.approx(10, rel=0.02)


def test_move_costs_are_those_of_solving_each_move():
    env = gym.make("DPS-TwoCell-v0")
    env.reset(seed=1_500_000)
    problem, action = env.unwrapped.problem, np.array([0, 1, 1, 0])
    frame = problem.channel[None, None], problem.candidates[None], action[None], np.full((1, 4, 2), 0.5)
    rise_db = example("counterfactual")["move_costs"](Solver(problem), *frame, 99, np.random.default_rng(0))
    for user, station in np.ndindex(4, 2):
        moved = np.where(np.arange(4) == user, station, action)
        expected = solve(problem, association=moved).cost_db - solve(problem, association=action).cost_db
        assert rise_db[0, user, station] == pytest.approx(expected, abs=1e-6)


def test_draws_keep_the_mean_gains_of_the_frame_and_change_the_fading():
    world = gym.make("DPS-Reports-v0", fading="block").unwrapped.world
    episode = world.episode(1_500_000).next_frames(200)
    (draws,) = example("counterfactual")["draw_channels"]([episode], 150, 200)
    np.testing.assert_allclose(draws[0], episode.channel[150])
    np.testing.assert_allclose(
        (np.abs(draws) ** 2).sum(axis=-1).mean(axis=0), episode.mean_gain[150], rtol=0.15
    )


def test_advantages_are_discounted_returns_less_the_mean_of_the_group():
    rewards = torch.tensor([[[1.0, 3.0]], [[10.0, 2.0]]])
    returns = np.array([[[1 + 0.5 * 10, 3 + 0.5 * 2]], [[10, 2]]])
    centred = returns - returns.mean(axis=-1, keepdims=True)
    advantages = example("ppo")["advantages_of"](rewards, 0.5)
    np.testing.assert_allclose(advantages, centred / centred.std(ddof=1), rtol=1e-5)


def test_orthogonalising_keeps_the_singular_vectors_and_evens_the_values():
    matrices = np.random.default_rng(0).normal(size=(3, 6, 10))
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    core = left.mT @ orthogonalised(torch.from_numpy(matrices)).numpy() @ right.mT
    np.testing.assert_allclose(core * (1 - np.eye(6)), 0, atol=1e-9)
    np.testing.assert_allclose(core.diagonal(axis1=1, axis2=2), 1, atol=0.35)
