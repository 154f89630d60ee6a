import runpy
from pathlib import Path

from dps_env import evaluate
from dps_env.scenario import PRESETS

ROOT = Path(__file__).parents[1]


def test_every_id_has_a_row_and_its_command_repeats_a_figure(monkeypatch, capsys):
    script = runpy.run_path(str(ROOT / "benchmarks" / "leaderboard.py"))
    assert sorted([*script["OPEN"], *script["SETTLED"]]) == sorted(PRESETS)
    assert all(f"| `{env}` (" in (ROOT / "docs" / "leaderboard.md").read_text("utf-8") for env in PRESETS)
    monkeypatch.setattr("sys.argv", ["leaderboard.py", "--env", "DPS-TwoCell-v0", "--scale", "0.005"])
    script["main"]()
    row = capsys.readouterr().out.splitlines()[-1]
    assert "| 5 x 10 |" in row
    assert f"| {evaluate('learned', 'DPS-TwoCell-v0', 5, num_frames=10).mean('learned').text()} (" in row
