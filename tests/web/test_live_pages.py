"""Both views of `hearproc live --web`, on JACK. The slow tests use Chromium."""

import csv
import json
import signal
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
from browser_rig import DESKTOP, PHONE, Client, check_looks, find, printed_links, tap, visit
from helpers import db
from jack_rig import RATE, assert_replays, read, script, wait_for
from selenium.webdriver import ActionChains, Keys

import hearproc
from hearproc.engine.named_controls import NAMES
from hearproc.settings.targets import speech_gains_db


def start(rig, scene, folder, *more, port=0):
    sound = scene.folder / "mix.flac"
    product = rig.start("live", "--input", sound, "--web", port, "--record", "run", *more, cwd=folder)
    return product, *printed_links(product, 2)


def stop(product):
    product.send_signal(signal.SIGINT)
    errors = product.communicate(timeout=30)[1]
    assert product.returncode == 0, errors
    assert "Traceback" not in errors


def events(folder, control):
    lines = map(json.loads, (folder / "run" / "events.jsonl").read_text().split("\n")[1:-1])
    return [line for line in lines if line["control"] == control]


@pytest.mark.slow
def test_the_server_ends_only_once_its_speech_map_is_made(rig, scene, tmp_path):
    text = f"""
        import time
        from hearproc.web import fitting_editor, live_views, server
        fitting_editor._speech = lambda made=fitting_editor._speech: time.sleep(2) or made()
        with server.WebServer(0, live_views.ROLES) as web:
            with hearproc.Live(hearproc.load_config("unprocessed"), input={str(scene.folder / "mix.flac")!r}) as live:
                web.serve(views := live_views.LiveViews(live, web.access).views())
                assert views["/"].news()["speech_map"] is None
        print(views["/"].news()["speech_map"] is not None)
        """
    assert script(rig, text, tmp_path)[0] == "True\n"


def test_the_fitting_is_edited_undone_saved_and_replayed_under_the_guard(rig, scene, tmp_path):
    product, link, _ = start(rig, scene, tmp_path, "--config", "unprocessed")
    client = Client(link)
    for value in 30, 50, 70:
        reply = client.ask("threshold", ear="left", hz=2000, value=value, gesture=1)
    assert "level guard holds this fitting" in reply["notice"]
    assert client.news["fitting"]["gains_db"][0][1][6] == pytest.approx(0.05 * 70 + 0.31 * 70 - 1, abs=0.1)
    client.ask("gain", ear="both", hz=1000, level=65, value=8)
    assert [[row[4] for row in ear] for ear in client.news["fitting"]["gains_db"]] == [[4.5, 8, 4.5], [1, 8, 1]]
    for wrong in {"hz": 1234}, {"value": 500}, {"value": None}, {"ear": "third"}, {"level": 66}, {"value": 99}:
        assert client.ask("gain", **{"ear": "left", "hz": 1000, "level": 65, "value": 0} | wrong)["error"], wrong
    assert "Saved the config" in client.ask("save", path="elsewhere.yaml")["notice"]
    saved = hearproc.load_config(*tmp_path.glob("hearproc-*.yaml"))
    assert speech_gains_db(saved, [65], [1000, 2000])[:, 0] == pytest.approx(np.array([[8, 24.2], [8, 0]]), abs=0.3)
    assert saved.feedback.enabled is None
    assert "limit" in client.ask("set", name="volume_db", value=40)["notice"]
    assert client.news["values"]["volume_db"] < 10
    assert [client.ask("undo").get("error") for _ in range(3)] == [None, None, "There is nothing to undo."]
    assert not np.any(client.news["fitting"]["gains_db"])
    stop(product)
    assert len(events(tmp_path, "refit")) == 6
    assert_replays(tmp_path / "run")


def test_nothing_that_a_blinded_page_is_sent_tells_the_programs_apart(rig, scene, tmp_path):
    product, panel_link, wearer_link = start(rig, scene, tmp_path, "--blind", "--program", "rival=classic")
    panel, wearer, seen = Client(panel_link), Client(wearer_link), []
    for program in "ab":
        wearer.ask("set", name="program", value=program)
        assert wearer.news["values"].pop("program") == program
        seen.append(json.dumps([wearer.news[topic] for topic in ("setup", "values", "run")]))
    assert seen[0] == seen[1]
    assert set(wearer.news) == {"setup", "values", "run", "clock", "replies"}
    assert "sets only" in wearer.ask("set", name="floor_db", value=0)["error"]
    assert "`type` is" in wearer.ask("louder")["error"]
    assert "hidden" in panel.ask("set", name="bypass", value=1)["error"]
    assert (panel.news["frame"]["gain_db"], panel.news["frame"]["status"]["beamformer"]) == (None, None)
    assert not any(word in text for text in panel.texts + wearer.texts for word in ("rival", "classic", "floor_db"))
    assert "from 0 to 10" in wearer.ask("rate", program="a", rating=11)["error"]
    assert "no program" in wearer.ask("prefer", program="a", other="rival")["error"]
    stop(product)
    assert not (tmp_path / "run" / "ratings.csv").exists()


@pytest.mark.slow
def test_the_experimenter_switches_refits_and_mutes_and_the_page_reconnects(rig, scene, browser, tmp_path):
    settings = "--program", "classic=classic", "--listener", "N2", "--set", "fitting.rule=camfit"
    product, link, _ = start(rig, scene, tmp_path, *settings)
    visit(browser, link, DESKTOP)
    wait_for(lambda: "aided" in find(browser, "#sii").text, "the speech map")
    wait_for(lambda: "Recording 0:1" in " ".join(find(browser, "#facts").text.split()), "ten seconds")
    assert "the talker is at" in find(browser, "#steering").text
    shown = {node.get_attribute("id")[8:] for node in browser.find_elements("css selector", "[id^=control-]")}
    assert shown == set(NAMES) - {"program", "mute"}
    check_looks(browser, "panel")

    find(browser, "[data-program=classic]").click()
    wait_for(lambda: "tracks no direction" in find(browser, "#steering").text, "the switch")
    point, before = (
        find(browser, "#audiogram [aria-label='Threshold at 2000 Hz, left ear']"),
        find(browser, "#sii").text,
    )
    shift = "document.querySelector('#fitting').style.marginTop = '20px'"  # as when an alert appears
    browser.execute_script(f"addEventListener('pointerdown', () => {shift}, {{ once: true }})")
    ActionChains(browser).click_and_hold(point).move_by_offset(0, 15).move_by_offset(0, 22).release().perform()
    wait_for(lambda: "aided" in find(browser, "#sii").text != before, "the next speech map")
    assert point.get_attribute("aria-valuenow") == "55"
    point.send_keys(Keys.ARROW_DOWN)
    find(browser, "#fitting summary").click()
    entry = find(browser, "input[aria-label='Threshold at 2000 Hz, left ear']")
    wait_for(lambda: entry.get_property("value") == "60", "the key's change")
    find(browser, "input[aria-label='Gain for 65 dB SPL at 500 Hz, left ear']").send_keys(
        Keys.CONTROL, "a", Keys.NULL, "7\n"
    )
    wait_for(lambda: find(browser, "#rule").get_property("value") == "table", "the table")
    find(browser, "#save").click()
    wait_for(lambda: "Saved" in find(browser, "#notice").text, "the config")
    for _ in range(3):
        find(browser, "#undo").click()
    wait_for(lambda: entry.get_property("value") == "35", "the undoing")
    ActionChains(browser).send_keys("m").perform()
    wait_for(lambda: find(browser, "#mute").text == "Muted", "the mute")
    visit(browser, link, PHONE)
    wait_for(lambda: find(browser, "#mute").text == "Muted", "the page")
    check_looks(browser, "panel-phone")
    assert browser.get_log("browser") == []
    stop(product)

    assert [each["value"] for each in events(tmp_path, "program")] == [1]
    saved, last = hearproc.load_config(*tmp_path.glob("*.yaml")), int(events(tmp_path, "refit")[-1]["value"])
    assert (saved.fitting.table.left_db[1][2], saved.fitting.audiogram.left_db_hl.count(60)) == (7, 1)
    assert hearproc.load_config(tmp_path / "run" / f"fitting-{last}-program-1.yaml").fitting.rule == "camfit"
    output, muted = read(tmp_path / "run" / "output.wav"), events(tmp_path, "mute")[0]["sample"]
    assert db(output[muted + RATE // 4 :], output[muted - RATE : muted]) < -80
    assert_replays(tmp_path / "run")

    wait_for(find(browser, "#lost").is_displayed, "the notice of the loss")
    (again := tmp_path / "again").mkdir()
    start(rig, scene, again, port=urlsplit(link).port)
    wait_for(lambda: not find(browser, "#lost").is_displayed() and find(browser, "#mute").text == "Muted", "its return")


@pytest.mark.slow
def test_the_wearer_switches_rates_and_mutes_on_a_phone(rig, scene, browser, tmp_path):
    product, _, link = start(rig, scene, tmp_path, "--blind")
    visit(browser, link, PHONE)
    wait_for(lambda: "program A" in find(browser, "#question").text, "the page")
    check_looks(browser, "wearer")
    tap(browser, "[data-program=b]")
    tap(browser, "[aria-label='treble down']")
    wait_for(lambda: "program B" in find(browser, "#question").text, "the switch")
    find(browser, "#comment").send_keys('=SUM(1), "<b>mmm</b>"')
    tap(browser, "#ratings button:nth-child(8)")
    wait_for(lambda: "rating is saved" in find(browser, "#notice").text, "the rating")
    wait_for(find(browser, "#preferences button").is_enabled, "the buttons")
    tap(browser, "#preferences button:last-child")
    wait_for(lambda: "preference is saved" in find(browser, "#notice").text, "the preference")
    check_looks(browser, "wearer-rating")
    box = browser.execute_script("return document.querySelector('#mute').getBoundingClientRect().toJSON()")
    assert box["height"] > 70 < box["top"] < box["bottom"] <= PHONE[1]
    for _ in range(2):
        tap(browser, "#mute")
    time.sleep(0.3)
    assert browser.get_log("browser") == []
    stop(product)
    assert [each["value"] for each in events(tmp_path, "treble_db")] == [-1]
    assert [each["value"] for each in events(tmp_path, "mute")] == [1, 1, 1]
    rows = list(csv.DictReader((tmp_path / "run" / "ratings.csv").open(encoding="utf-8")))
    assert [list(row.values())[1:] for row in rows] == [
        ["rating", "b", "", "7.0", '\'=SUM(1), "<b>mmm</b>"'],
        ["preference", "b", "a", "", ""],
    ]
    assert float(rows[0]["time_s"]) > events(tmp_path, "program")[0]["sample"] / RATE
