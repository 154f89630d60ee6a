"""Sweeps, data frames and the forms of the table."""

import csv
import doctest
import importlib
import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

from dps_env import InputError, evaluate, sweep
from dps_env.cli import app
from dps_env.results.table import Table

SHORT = {"episodes": 3, "num_frames": 4}


def test_each_value_equals_an_evaluation_and_is_in_the_files(tmp_path):
    result = sweep(iter(["channel", "random"]), vary={"num_users": np.array([4, 8])}, out=tmp_path, **SHORT)
    with open(tmp_path / "sweep.csv", newline="") as file:
        rows = {(row["num_users"], row["policy"]): row for row in csv.DictReader(file)}
    assert len(rows) == 4
    for users in (4, 8):
        alone = evaluate(["channel", "random"], num_users=users, **SHORT)
        assert result[users].to_dict() == alone.to_dict()
        written = [float(rows[str(users), "random"][f"regret_db{end}"]) for end in ("", "_low", "_high")]
        assert tuple(written) == alone.mean("random")
        assert alone.mean("random").text() in str(result)
    assert json.loads((tmp_path / "sweep.json").read_text()) == result.to_dict()
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert b"Type3" not in (tmp_path / "sweep.pdf").read_bytes()


def test_a_sweep_resumes_and_takes_more_values(tmp_path):
    counts = []
    sweep("channel", vary="sinr_target_db=0,5", out=tmp_path, **SHORT)
    settings = {"vary": "sinr_target_db=0:5:2.5", **SHORT}
    longer = sweep("channel", out=tmp_path, progress=lambda *at: counts.append(at), **settings)
    assert (counts[0], counts[-1]) == ((6, 9), (9, 9))
    assert longer.to_dict() == sweep("channel", **settings).to_dict()
    with pytest.raises(InputError, match="another configuration: vary"):
        sweep("channel", vary="num_users=4", out=tmp_path, **SHORT)
    with pytest.raises(InputError, match="another configuration"):
        evaluate("channel", out=tmp_path, **SHORT)


@pytest.mark.parametrize(
    ("vary", "values"),
    [
        ("handover_cost_db=0:0.3:0.1", (0, 0.1, 0.2, 0.3)),
        ("num_users=8:3:-2", (8, 6, 4)),
        ("sinr_target_db=-5,0", (-5, 0)),
        ("fading=block, gauss_markov", ("block", "gauss_markov")),
        ("speed_mps=[0,1],[5,9]", ([0, 1], [5, 9])),
    ],
)
def test_values_are_read_from_text(vary, values):
    assert sweep("channel", episodes=1, vary=vary, num_frames=1).values == values


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": "num_users"}, "one setting with its values"),
        ({"vary": "num_user=3"}, "Did you mean 'num_users'"),
        ({"vary": "num_users="}, "1 to 1,000 values"),
        ({"vary": "num_users=1:5"}, "start:stop:step"),
        ({"vary": "num_users=1:5:0"}, "step other than 0"),
        ({"vary": "num_users=1:inf:1"}, "finite"),
        ({"vary": "num_users=5:1:1"}, "must hold 1 to"),
        ({"vary": "noise_w=1:1e9:1"}, "must hold 1 to"),
        ({"vary": "num_users=4,0"}, "num_users"),
        ({"vary": "sinr_target_db=4,4.0"}, "repeats"),
        ({"vary": "num_users=4", "num_users": 5}, "both varied and set"),
        ({"vary": "num_users=4", "metric": "regret"}, "Did you mean 'regret_db'"),
        ({"vary": {"num_users": 4}}, "a list"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        sweep("channel", out=tmp_path / "run", **arguments)
    assert not (tmp_path / "run").exists()


def test_a_policy_that_cannot_play_one_value_leaves_a_gap(tmp_path):
    result = sweep("random", "DPS-Sleep-v0", 2, vary="num_bs=7,19", reward="power", num_frames=2)
    assert np.isnan(result.curve("hindsight")).all(axis=1).tolist() == [False, True]
    assert "At num_bs = 19: hindsight is left out" in str(result)
    result.save(tmp_path)


def test_the_command_draws_the_sleep_trade_off_and_keeps_earlier_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sweep-outage_price_w").mkdir()
    command = "sweep --env DPS-Sleep-v0 --vary outage_price_w=10,5000 --policy random --episodes 2 --json"
    run = CliRunner().invoke(app, f"{command} --set num_frames=6", catch_exceptions=False)
    cheap, dear = (each["policies"]["hindsight"] for each in json.loads(run.stdout)["results"])
    assert cheap["power_w"] < dear["power_w"]
    assert cheap["demand_missed"] > dear["demand_missed"]
    assert {path.suffix for path in tmp_path.glob("sweep-outage_price_w-2/trade_off.*")} == {".png", ".pdf"}


@pytest.mark.parametrize(("env", "key"), [("DPS-v0", "regret_db"), ("DPS-Sleep-v0", "loss_w")])
def test_data_frames_are_tidy(env, key, tmp_path):
    pytest.importorskip("pandas")
    settings = {"seed": 5, "references": False, "out": tmp_path, **SHORT}
    with pytest.raises(InputError, match="keep_frames=True"):
        evaluate(["random", "oracle"], env, **settings).to_pandas("frame")
    result = evaluate(["random", "oracle"], env, keep_frames=True, **settings)
    episodes, frames = result.to_pandas("episode"), result.to_pandas("frame")
    assert (len(episodes), len(frames)) == (6, 24)
    means = frames.drop(columns="frame").groupby(["policy", "episode"], sort=False).mean()
    np.testing.assert_allclose(means, episodes.set_index(["policy", "episode"]))
    played = gym.make(env, num_frames=4)
    played.reset(seed=6)
    expected = [played.step(played.unwrapped.oracle_action())[-1]["power_w"] for _ in range(4)]
    assert frames.query("policy == 'oracle' and seed == 6")["power_w"].tolist() == expected
    assert episodes.query("policy == 'random'")[key].tolist() == result.per_episode("random").tolist()


def test_too_many_frames_to_keep_are_refused_at_once():
    with pytest.raises(InputError, match="keep_frames would keep"):
        evaluate(episodes=100_000, keep_frames=True)


def test_a_sweep_as_data_frames():
    pytest.importorskip("pandas")
    result = sweep("channel", vary="reward=regret,power", **SHORT)
    means = result.to_pandas("episode").groupby("reward_setting", sort=False)["reward"].mean()
    np.testing.assert_allclose(means, result.to_pandas()["reward"])


def test_names_stay_text_in_latex_and_html():
    table = Table("a\nb", [["policy", "ppo-2 %"], [r"[<b>_\x{$}&#~^", "-1.0 [-2.0, 0.5]"]], ["<i>"])
    name = r"{[}\textless{}b\textgreater{}\_\textbackslash{}x\{\$\}\&\#\textasciitilde{}\textasciicircum{}"
    assert table.latex().splitlines() == [
        *("% a b", "% <i>", r"\begin{tabular}{lr}", r"\toprule", r"policy & ppo-2 \% \\", r"\midrule"),
        *(name + r" & $-$1.0 [$-$2.0, 0.5] \\", r"\bottomrule", r"\end{tabular}"),
    ]
    assert "[&lt;b&gt;_" in table.html()
    assert "<i>" not in table.html()


def test_the_docstring_example():
    outcome = doctest.testmod(importlib.import_module("dps_env.evaluation.sweep"))
    assert outcome.attempted > outcome.failed == 0


@pytest.mark.parametrize("page", ["evaluation", "workbench"])
def test_the_python_on_a_page_runs(page, monkeypatch):
    pytest.importorskip("pandas")
    monkeypatch.setattr("gymnasium.envs.registration.registry", registry := dict(gym.registry))
    monkeypatch.setattr("gymnasium.registry", registry)
    text = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})
