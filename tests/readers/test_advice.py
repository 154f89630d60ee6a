"""Every setting that a message offers works when it is pasted into a shell, Python or TOML."""

import ast
import csv
import re
import shlex
import shutil
import subprocess
import tomllib
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dps_env.cli.options import scenario_keywords
from dps_env.scenario import Scenario, load_scenario
from dps_env.sources.ground import load_ground
from dps_env.sources.kind import guess_source
from dps_env.utils.errors import InputError

TESTS = Path(__file__).parent
FILES = sorted([*(TESTS / "inputs").iterdir(), *(TESTS.parents[1] / "examples" / "network").iterdir()])
OFFER = re.compile(r"""\b([a-z_]+)=("[^"]*"|'[^']*'|\[[^\]]*\]|\{[^}]*\}|\d+(?:\.\d+)?)""")
BLANKS = re.compile("COLUMN|ROLE|AXIS|NAME")


def through_a_shell(text):
    if not (bash := shutil.which("bash")):
        return shlex.split(text)
    printed = subprocess.run([bash, "-c", f"printf '%s\\0' {text}"], capture_output=True, check=True).stdout
    return printed.decode().split("\0")[:-1]


def pasted(name, value):
    """The keywords from the same text after --set, in a call and in a scenario file."""
    text = f"{name}={value}"
    from_shell = scenario_keywords(None, through_a_shell(text))
    assert from_shell == {name: ast.literal_eval(value)} == tomllib.loads(text)
    return from_shell


def messages(keywords):
    """The warnings about a scenario, and its refusal or None."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            load_scenario(**keywords)
        except InputError as error:
            return {str(own.message) for own in caught}, str(error)
    return {str(own.message) for own in caught}, None


def follow(keywords, depth=0):
    """Take each sentence of advice in turn, and yield the keywords with which nothing is left to paste."""
    assert depth < 6, "the advice goes round in circles"
    notes, refusal = messages(keywords)
    message = refusal or min((note for note in notes if OFFER.search(note)), default="")
    offers = [
        {key: own for offer in OFFER.findall(sentence) for key, own in pasted(*offer).items()}
        for sentence in re.split(r"(?<=\.) (?=[A-Z])", message)
        if OFFER.search(sentence) and not BLANKS.search(sentence)
    ]
    if refusal and depth:
        assert OFFER.search(refusal), f"{keywords} led to a dead end: {refusal}"
    if not offers:
        yield keywords, refusal
    for offer in offers:
        later_notes, later_refusal = messages(keywords | offer)
        assert message not in (*later_notes, later_refusal)
        yield from follow(keywords | offer, depth + 1)


@pytest.mark.parametrize("path", [path for path in FILES if path.suffix != ".toml"], ids=lambda own: own.name)
def test_the_advice_on_each_fixture_ends_in_a_scenario_or_a_question(path):
    sectors = {"sectors": "file"} if "azimuth" in path.name else {}
    for _, refusal in follow({guess_source(str(path)): str(path), **sectors}):
        assert refusal is None or BLANKS.search(refusal) or "BonnMotion" in refusal


def titles(*words):
    """Titles with one of these words, among characters that shells, mappings and TOML treat specially."""
    tails = st.text("_ ,:=$`!\"'\\{}#*é", min_size=1, max_size=2).map(lambda marks: f"{marks}_own")
    return st.sampled_from(words) | st.builds(str.__add__, st.sampled_from(words).map("{}_".format), tails)


@settings(max_examples=40)
@given(
    st.tuples(
        titles("id", "Bus_Driver", "plate"),
        titles("time", "log_time", "when"),
        titles("x", "X_ITM", "east"),
        titles("y", "Y_ITM", "north"),
        st.sampled_from(["mode", "plate", "acc_x", "service_id", "zone", "utc_offset"]),
    ),
    st.permutations(range(5)),
)
def test_advice_and_answered_questions_lead_to_the_true_trace(tmp_path_factory, header, order):
    rows = [(user, 10 * step, 500 * user + 7 * step, 300, step % 2) for step in range(3) for user in (4, 2)]
    path = tmp_path_factory.mktemp("advice") / "trace.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([row[place] for place in order] for row in (header, *rows))
    truth = {role: f"#{order.index(place)}" for place, role in enumerate(("id", "time", "x", "y"))}

    def outcomes(keywords):
        for followed, refusal in follow(keywords):
            if refusal is None:
                yield followed
                continue
            form = next(value for _, value in OFFER.findall(refusal) if "COLUMN" in value)
            form = form.replace("latitude:", "x:").replace("longitude:", "y:")
            answer = re.sub(r"(\w+):COLUMN", lambda asked: f"{asked[1]}:{truth[asked[1]]}", form)
            yield from outcomes(followed | pasted("trace_columns", answer))

    for keywords in outcomes({"trace": str(path)}):
        with warnings.catch_warnings(action="ignore"):
            trace = load_ground(Scenario(**keywords)).trace
        assert (trace.ids, trace.time_s.tolist()) == (["2", "4"], [0, 10, 20] * 2)
        assert trace.points.values[:2].tolist() == [[1000, 300], [1007, 300]]
