"""The demo's report, in headless Chromium."""

import base64
import io
import json
import re
import shutil

import numpy as np
import pytest
import soundfile
from helpers import cli, db

from hearproc.evaluation.scene import Scene

pytestmark = pytest.mark.slow

NAME = "<img src=x onerror=alert(1)> $\\x$"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / NAME
    assert "stoi" in cli("demo", folder)
    return folder


def test_the_demo_is_a_conversation_with_a_moving_head_and_beats_the_cardioid(demo):
    scene = Scene(demo / "scene")
    assert len({target.azimuth_deg for target in scene.targets}) == 3
    assert np.ptp(scene.yaw_deg) > 40
    ours, control = (
        json.loads(cli("evaluate", scene.folder, demo / name, "--json", "--no-mbstoi"))
        for name in ("after.wav", "cardioid.wav")
    )
    assert ours["stoi"] > control["stoi"] + 0.05 > 0.1


def test_the_sounds_are_level_matched_and_nothing_is_fetched(demo):
    page, scored = (demo / "report.html").read_text(encoding="utf-8"), Scene(demo / "scene").scored
    sounds = [
        soundfile.read(io.BytesIO(base64.b64decode(x)))[0] for x in re.findall(r'audio/flac;base64,([^"]+)', page)
    ]
    assert [db(sound[scored], sounds[0][scored]) for sound in sounds] == pytest.approx([0] * 4, abs=0.05)
    assert "://" not in page


def test_one_player_switches_at_the_same_place_and_names_stay_text(demo, browser):
    from selenium.webdriver.support.wait import WebDriverWait

    def until(condition):
        WebDriverWait(browser, 20, 0.05).until(lambda _: browser.execute_script(f"return {condition}"))

    browser.get((demo / "report.html").as_uri())
    text = browser.find_element("tag name", "body").text
    assert all(
        words in text for words in (NAME, "default beside cardioid", "intelligibility rises from 0.", "The mask")
    )
    assert len(browser.find_elements("tag name", "audio")) == 1
    until("[...document.images].every((image) => image.naturalWidth > 500) && player.readyState > 1 && !pending")
    browser.execute_script("player.currentTime = 17.5")
    until("document.querySelectorAll('.target.speaking').length == 1")
    for choice in browser.find_elements("css selector", "input"):
        choice.click()
        until("!pending && player.src == document.querySelector(':checked').dataset.sound")
        assert browser.execute_script("return [player.currentTime, player.paused]") == [pytest.approx(17.5), True]
    browser.execute_script("player.play()")
    browser.find_element("tag name", "body").send_keys("213")
    until("!pending && !player.paused && player.src == choices[2].dataset.sound && player.currentTime > 17.6")
    assert browser.get_log("browser") == []


def test_evaluate_recognises_a_preset_and_reports_on_loose_files(demo, tmp_path):
    cli("evaluate", demo / "scene", demo / "cardioid.wav", "--report", tmp_path / "a.html", "--no-mbstoi")
    assert "<h1>hearproc: cardioid</h1>" in (tmp_path / "a.html").read_text(encoding="utf-8")
    output = shutil.copy(demo / "after.wav", tmp_path / f"{NAME}.wav")
    loose = "--reference", demo / "scene" / "reference.flac", "--mix", demo / "before.wav", output
    cli("evaluate", *loose, "--report", tmp_path / "b.html", "--no-mbstoi")
    page = (tmp_path / "b.html").read_text(encoding="utf-8")
    assert ("no known preset" in page, "<img src=x" in page) == (True, False)
