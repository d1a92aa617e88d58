"""The pages under a clumsy finger, a bad connection and a restart, in Chromium."""

import csv
import time
from itertools import groupby
from urllib.parse import urlsplit

import pytest
from browser_rig import DESKTOP, PHONE, Relay, check_looks, find, printed_links, swipe, tap, visit
from jack_rig import wait_for
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from test_live_pages import events, start, stop

pytestmark = pytest.mark.slow
PLAIN = "--config", "unprocessed"


def shows(browser, selector, text):
    wait_for(lambda: text in " ".join(find(browser, selector).text.split()), f"{text} in {selector}", 30)


def values(folder, control):
    return [each["value"] for each in events(folder, control)]


def test_scrolling_moves_no_slider_and_long_names_push_nothing_out(rig, scene, browser, tmp_path):
    names = [f"--program={letter * 24}=cardioid" for letter in "WM"]
    product, _, link = start(rig, scene, tmp_path, *PLAIN, *names, "--set", "output.volume_db=-25")
    visit(browser, link, PHONE)
    shows(browser, "#sliders", "−25 dB")
    check_looks(browser, "long-names")
    slider = find(browser, "#control-volume_db")
    swipe(browser, "#control-volume_db", 0.95, 3, -120)
    tap(browser, "#control-volume_db")
    browser.execute_script("arguments[0].focus()", slider)
    ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(slider), 0, -300).perform()
    time.sleep(0.7)
    assert (values(tmp_path, "volume_db"), slider.get_property("value")) == ([], "-25")
    swipe(browser, "#control-volume_db", 0.95, -slider.size["width"] * 10 / 65, 4)
    shows(browser, "#sliders", "−35 dB")
    stop(product)
    assert max(values(tmp_path, "volume_db")) < -25


def test_a_late_press_is_dropped_with_a_word_and_a_mute_never_is(rig, scene, browser, tmp_path):
    product, _, link = start(rig, scene, tmp_path, *PLAIN)
    with Relay(link) as relay:
        visit(browser, relay.link, PHONE)
        shows(browser, "#sliders", "0 dB")
        relay.flowing.clear()
        tap(browser, "[aria-label='volume up']")
        tap(browser, "[aria-label='treble up']")
        shows(browser, "#notice", "dropped")
        tap(browser, "#mute")
        time.sleep(1)
        relay.flowing.set()
        shows(browser, "#mute", "Muted")
    stop(product)
    assert values(tmp_path, "volume_db") == values(tmp_path, "treble_db") == []


def test_a_restart_comes_back_no_louder_and_says_so(rig, scene, browser, tmp_path):
    product, _, link = start(rig, scene, tmp_path, *PLAIN, "--blind")
    visit(browser, link, PHONE)
    shows(browser, "#sliders", "0 dB")
    tap(browser, "[aria-label='volume down']")
    shows(browser, "#sliders", "−1 dB")
    stop(product)
    (again := tmp_path / "again").mkdir()
    product, *_ = start(rig, scene, again, *PLAIN, "--blind", port=urlsplit(link).port)
    shows(browser, "#restarted", "A and B may have changed places")
    shows(browser, "#sliders", "−1 dB")
    check_looks(browser, "restarted")
    tap(browser, "#unmute")
    wait_for(lambda: find(browser, "#mute").text == "Mute", "the sound")
    stop(product)
    changes = [next(alike) for _, alike in groupby(events(again, "mute"), lambda each: each["value"])]
    assert [(each["sample"] > 0, each["value"]) for each in changes][:2] == [(False, 1), (True, 0)]


def test_a_link_whose_token_has_run_out_says_to_scan_again(rig, scene, browser):
    arguments = "live", "--input", scene.folder / "mix.flac", *PLAIN, "--web"
    link = urlsplit(printed_links(product := rig.start(*arguments, "0.0.0.0:0"), 2)[1])
    visit(browser, link._replace(netloc=f"127.0.0.1:{link.port}").geturl(), PHONE)
    shows(browser, "#sliders", "0 dB")
    stop(product)
    product = rig.start(*arguments, f"0.0.0.0:{link.port}")
    shows(browser, "#lost", "Scan the new QR code")
    stop(product)


def test_a_rating_counts_once_and_a_comment_stays_with_its_program(rig, scene, browser, tmp_path):
    product, _, link = start(rig, scene, tmp_path, *PLAIN, "--blind")
    visit(browser, link, PHONE)
    shows(browser, "#question", "program A")
    find(browser, "#comment").send_keys("tinny")
    tap(browser, "[data-program=b]")
    shows(browser, "#question", "program B")
    for notice in "rating is saved.", "saved already":
        wait_for(find(browser, "#ratings button").is_enabled, "the buttons")
        tap(browser, "#ratings button:nth-child(8)")
        shows(browser, "#notice", notice)
    for _ in range(2):
        tap(browser, "#mute")
        time.sleep(1)
    stop(product)
    assert 0 not in values(tmp_path, "mute")
    rows = csv.reader((tmp_path / "run" / "ratings.csv").read_text(encoding="utf-8").splitlines()[1:])
    assert [row[1:] for row in rows] == [["comment", "a", "", "", "tinny"], ["rating", "b", "", "7.0", ""]]


def test_the_panel_shows_and_changes_what_is_heard(rig, scene, browser, tmp_path):
    audiogram = "{frequencies_hz: [250, 4000], left_db_hl: [20, 55], right_db_hl: [40, 90]}"
    (tmp_path / "b.yaml").write_text(f"extends: classic\nfitting: {{audiogram: {audiogram}}}\n")
    product, link, _ = start(rig, scene, tmp_path, "--program", "b=b.yaml")
    visit(browser, link, DESKTOP)
    shows(browser, "#fitted", "program a")
    assert find(browser, "#control-floor_db").is_enabled()
    find(browser, "[data-program=b]").click()
    shows(browser, "#fitted", "program b")
    shows(browser, "#sliders", "nothing in the mode classic")
    assert not find(browser, "#control-floor_db").is_enabled()
    shows(browser, "#short", "left ear up to 11 dB under its target, right ear up to 26 dB under")
    find(browser, "#fitting summary").click()

    def typed(label, text):
        (cell := find(browser, f"input[aria-label^='{label}']")).send_keys(Keys.CONTROL, "a", Keys.NULL, text, "\n")
        return cell

    for text in "130", "3o":
        cell = typed("Threshold at 250 Hz", text)
        wait_for(lambda cell=cell: cell.get_property("value") == "20", "the value in force")
    point = find(browser, "#gains [aria-label^='Gain for 65 dB SPL at 1500 Hz']")
    ActionChains(browser).click_and_hold(point).move_by_offset(1, 2).release().perform()
    find(browser, "#rule").send_keys("m")
    find(browser, "[data-ear=both]").click()
    find(browser, "#audiogram [aria-label^='Threshold at 250 Hz']").send_keys(Keys.ARROW_DOWN)
    wait_for(lambda: events(tmp_path, "refit"), "the change")
    assert find(browser, "#rule").get_property("value") == "nal-r"
    find(browser, "[data-ear=right]").click()
    wait_for(lambda: find(browser, "input[aria-label^='Threshold at 250']").get_property("value") == "45", "both ears")
    swipe(browser, "#audiogram [aria-label^='Threshold at 250 Hz']", 0.5, 0, 40)
    wait_for(lambda: int(find(browser, "input[aria-label^='Threshold at 250']").get_property("value")) > 60, "the drag")
    typed("Gain for 65 dB SPL at 500 Hz", "2,5")
    shows(browser, "#in-force", "2.5 / 2.5")
    shows(browser, "#sii", "aided")
    browser.execute_script("document.querySelector('#fitting').scrollIntoView()")
    check_looks(browser, "panel-fitting")
    assert values(tmp_path, "mute") == []
    assert browser.get_log("browser") == []
    stop(product)
    assert not list((tmp_path / "run").glob("fitting-?.yaml"))

    rig.start("live", "--input", scene.folder / "mix.flac", *PLAIN, "--web", urlsplit(link).port)
    shows(browser, "#facts", "Time 0:")
