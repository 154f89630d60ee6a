"""The report holds the episode that was scored, and works in a browser without a network."""

import html
import json
import os
import re
import shutil

import numpy as np
import pytest

from dps_env import InputError, evaluate

NAME = '</script><img src=x onerror="document.title=1"><b>$x$ & "y"'
TASKS = {
    "DPS-v0": ("random", "cost_db"),
    "DPS-Sleep-v0": ("random", "loss_w"),
    "DPS-CellFree-v0": ("random", "min_efficiency"),
}


def data_of(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])


@pytest.mark.parametrize("env", TASKS)
def test_a_replay_is_the_worst_episode_as_it_was_scored(env):
    policy, cost = TASKS[env]
    result = evaluate([policy, "oracle"], env, 4, num_frames=7, keep_frames=True, references=False)
    page, worst = result.replay(policy), result.per_episode(policy, "reward").argmin()
    (replay,) = data_of(page.html)["replays"]
    for side in replay["sides"]:
        scored = result.policies[side["name"]].frames[worst, list(result.task.measured).index(cost)]
        np.testing.assert_allclose(side["cost"], scored, atol=0.006)
    assert [side["name"] for side in replay["sides"]] == [policy, "oracle"]
    assert html.unescape(re.search('srcdoc="(.*)"', page._repr_html_(), re.DOTALL)[1]) == page.html
    with pytest.raises(InputError, match="from 0 to 3"):
        result.replay(policy, 4)


def test_a_sleep_policy_is_replayed_beside_the_optimum_of_the_episode():
    result = evaluate("random", "DPS-Sleep-v0", 1, num_frames=30)
    _, best = data_of(result.replay("random").html)["replays"][0]["sides"]
    assert best["name"] == "hindsight"
    assert np.mean(best["cost"]) == pytest.approx(result.mean("hindsight").mean, abs=0.01)


def test_no_two_of_many_policies_share_a_line(tmp_path):
    evaluate(["channel"] * 17, episodes=1, num_frames=1, out=tmp_path)
    curves = data_of((tmp_path / "report.html").read_text("utf-8"))["distribution"]["curves"]
    assert len({(curve["color"], curve["dash"]) for curve in curves}) == 17


def test_a_network_too_large_for_the_oracle_is_replayed_alone():
    result = evaluate("random", "DPS-Sleep-v0", 1, num_frames=2, num_bs=19, reward="power")
    assert len(data_of(result.replay("random").html)["replays"][0]["sides"]) == 1


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update window-size=1280,1900"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " no-sandbox"  # Chromium does not start as root without it.
    for flag in [*flags.split(), f"user-data-dir={tmp_path_factory.mktemp('profile')}"]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.mark.parametrize("env", [*TASKS, "recorded"])
def test_the_report_works_in_a_browser(browser, tmp_path, env):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.support.ui import WebDriverWait

    settings = {"num_frames": 6, "traffic": "full"}
    if env == "recorded":  # channels without positions
        np.save(tmp_path / "channels.npy", np.random.default_rng(0).normal(size=(7, 3, 2, 4)) + 1j)
        env, settings = "DPS-v0", {"channels": tmp_path / "channels.npy"}
    evaluate({NAME: "random"}, env, 2, out=tmp_path, references=False, **settings)
    (replay,) = data_of((tmp_path / "report.html").read_text("utf-8"))["replays"]
    browser.get((tmp_path / "report.html").as_uri())

    def texts(selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(each => each.textContent)"
        return browser.execute_script(script, selector)

    assert texts("td")[0] == NAME
    assert texts("#distribution .legendtext")[0].startswith(NAME[:14])
    assert browser.title.startswith(env)
    assert not texts("img")

    browser.find_element("id", "frame").send_keys(Keys.ARROW_RIGHT * 3)
    own, oracle = replay["sides"]
    for caption, side in zip(texts("figcaption"), (own, oracle), strict=True):
        assert caption.startswith(side["name"])
        assert ("over the power limit" in caption) == bool(side.get("bs_over_limit", [0] * 4)[3])
        assert f": {side['cost'][3]:.10g} " in caption

    users = browser.find_elements("css selector", "figure:last-child .scatterlayer .trace:last-child .point")
    ActionChains(browser).move_to_element(users[-1]).perform()
    (shown,) = WebDriverWait(browser, 30).until(lambda _: texts(".hovertext"))
    user = int(re.match(r"User (\d+)", shown)[1])
    assert f"SINR {oracle['sinr_db'][3][user]:g} dB" in shown
    assert f": {replay['link_gain_db'][3][user][0]:g} dB" in shown

    browser.find_element("id", "play").click()
    WebDriverWait(browser, 30).until(lambda _: texts("#position") != ["Frame 3"])
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
