"""The code in the README and the docs runs, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE = re.compile(r"```(\w*)\n(.*?)```", re.DOTALL)


def python_blocks(page):
    return [code for kind, code in CODE.findall((ROOT / f"{page}.md").read_text("utf-8")) if kind == "python"]


@pytest.mark.parametrize(
    "page",
    [
        "../README",
        "environment",
        "association",
        "rate",
        "cell-free",
        "solver",
        "methods",
        "scenarios",
        "policies",
        "sleep",
    ],
)
def test_the_python_on_a_page_runs_from_top_to_bottom(page):
    blocks = [code for code in python_blocks(f"docs/{page}") if "stable_baselines3" not in code]
    assert blocks
    exec("\n".join(blocks).replace("episodes=1000", "episodes=2"), {})


@pytest.mark.parametrize("page", ["association", "rate", "cell-free", "sleep"])
def test_every_task_has_the_same_headings(page):
    headings = re.findall(r"^## (.*)", (ROOT / "docs" / f"{page}.md").read_text("utf-8"), re.MULTILINE)
    assert headings == [
        "The problem",
        "Action",
        "Observation",
        "Reward",
        "Info",
        "Baselines",
        "Results",
        "Limits",
    ]


def test_the_examples_of_training_run(tmp_path, monkeypatch, capsys):
    pytest.importorskip("stable_baselines3")
    monkeypatch.chdir(tmp_path)
    for code in (python_blocks("README")[1], python_blocks("docs/libraries")[0]):
        exec(code.replace("500_000", "1").replace("episodes=200", "episodes=2"), {})
    assert (tmp_path / "best.zip").exists()
    assert "model.zip" in capsys.readouterr().out


def anchors(page):
    headings = re.findall(r"^#+ (.*)", CODE.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]*)\)", CODE.sub("", page.read_text("utf-8"))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
