"""The listening tests in Chromium, as a participant meets them."""

import csv
import signal
import subprocess
import time
import urllib.error
import urllib.request

import pytest
from browser_rig import DESKTOP, PHONE, check_looks, find, printed_links, tap, visit
from helpers import COMMAND
from jack_rig import wait_for
from selenium.webdriver import ActionChains, Keys

from hearproc.listening.procedure import next_trial
from hearproc.listening.store import read_answers, read_design

pytestmark = pytest.mark.slow

SRTS_DB = {"default": -13, "unprocessed": -7}
EAVESDROP = """
    const start = AudioBufferSourceNode.prototype.start;
    AudioBufferSourceNode.prototype.start = function () {
        window.peaks = [0, 1].map((ear) => this.buffer.getChannelData(ear).reduce((a, b) => Math.max(a, b)));
        window.context = this.context;
        window.starts = (window.starts ?? 0) + 1;
        start.call(this);
    }"""


@pytest.fixture
def listen():
    products = []

    def start(*arguments):
        command = [*COMMAND, "listen", *map(str, arguments), "--web", "0"]
        products.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True))
        return products[-1], *printed_links(products[-1], 1)

    yield start
    for product in products:
        product.kill()


def heard(browser):
    return wait_for(lambda: browser.execute_script("const p = window.peaks; window.peaks = null; return p"), "a sound")


def deliberately(browser, selector):
    """Not as the second half of a double tap."""
    wait_for(lambda: find(browser, selector).is_displayed() and find(browser, selector).is_enabled(), selector)
    time.sleep(0.65)
    find(browser, selector).click()


def shows(browser, selector, text):
    wait_for(lambda: text in find(browser, selector).text, f"{text} in {selector}", 30)


def pass_checks(browser):
    wait_for(find(browser, "#level").is_displayed, "the level check")
    browser.execute_script(EAVESDROP)
    find(browser, "#sample").click()
    first = heard(browser)[0]
    find(browser, "#louder").click()
    assert heard(browser)[0] / first == pytest.approx(10 ** (3 / 20), 0.01)
    check_looks(browser, "listen-level")
    find(browser, "#accept").click()
    for _ in range(4):
        left, right = heard(browser)
        assert min(left, right) == 0 < max(left, right)
        check_looks(browser, "listen-sides")
        deliberately(browser, f"[data-side={'left' if left else 'right'}]")


def answer(browser, folder, most, *, by_touch):
    design, done, current = read_design(folder)[0], len(read_answers(folder)), None
    while done < most and (trial := next_trial(design, ["synthetic"], read_answers(folder))):
        if trial.list != current:
            wait_for(find(browser, "#start").is_displayed, "the pause")
            time.sleep(0.65)
            ActionChains(browser).send_keys("\n").perform()
        assert min(heard(browser)) > 0
        wait_for(find(browser, "#keypad button").is_enabled, "the keypad")
        digits = trial.digits if trial.snr_db > SRTS_DB[trial.condition] else "000"
        if by_touch:
            for key in "9", "Backspace", *digits:
                tap(browser, f"#keypad [value='{key}']")
            check_looks(browser, "listen-trial") if done == 1 else None
            tap(browser, "#keypad [value=Enter]")
        else:
            ActionChains(browser).send_keys(f"{digits}\n").perform()
        current, done = trial.list, done + 1
        wait_for(lambda done=done: len(read_answers(folder)) == done, "the answer")
        if not trial.list:
            shows(browser, "#feedback", "Right." if digits == trial.digits else " ".join(trial.digits))
            deliberately(browser, "#next")


def test_a_whole_test_by_touch_and_by_keyboard_survives_a_kill(listen, browser, tmp_path):
    product, link = listen(folder := tmp_path / "anna", "--lists", 1)
    visit(browser, link, PHONE)
    pass_checks(browser)
    assert "no clinical test" in find(browser, "#synthetic").text
    answer(browser, folder, 13, by_touch=True)
    with pytest.raises(urllib.error.HTTPError, match="403"):
        urllib.request.urlopen(f"{link}results")
    assert browser.get_log("browser") == []
    product.kill()
    wait_for(find(browser, "#lost").is_displayed, "the notice of the loss")

    product, link = listen(folder)
    visit(browser, link, DESKTOP)
    pass_checks(browser)
    answer(browser, folder, 200, by_touch=False)
    wait_for(find(browser, "#finished").is_displayed, "the end")
    find(browser, "#finished a").click()
    wait_for(lambda: "default less unprocessed −6.1" in find(browser, "body").text, "the results")
    visit(browser, f"{link}results", PHONE)
    assert browser.execute_script("return document.querySelector('td').getBoundingClientRect().width") > 300
    check_looks(browser, "listen-results")
    product.send_signal(signal.SIGINT)
    assert "-6.1" in product.communicate(timeout=30)[0]
    srts_db = {row["condition"]: float(row["srt_db"]) for row in csv.DictReader((folder / "srts.csv").open())}
    assert srts_db == pytest.approx(SRTS_DB, abs=0.1)


def skip_checks(browser, link, size=PHONE):
    visit(browser, link, size)
    shows(browser, "#whose", "test")
    browser.execute_script(EAVESDROP)
    find(browser, "#sample").click()
    deliberately(browser, "#accept")
    deliberately(browser, "#cannot")
    wait_for(find(browser, "#start").is_displayed, "the pause")
    browser.execute_script("window.peaks = null")


def press_enter(browser, *, held=False):
    for repeat in (False, *[True] * 25 * held):
        key = {"key": "Enter", "code": "Enter", "windowsVirtualKeyCode": 13, "autoRepeat": repeat}
        browser.execute_cdp_cmd("Input.dispatchKeyEvent", key | {"type": "keyDown", "text": "\r"})
        time.sleep(0.06 * held)
    browser.execute_cdp_cmd("Input.dispatchKeyEvent", key | {"type": "keyUp"})


def test_the_checks_have_a_way_on_and_a_double_tap_counts_once(listen, browser, tmp_path):
    _, link = listen(tmp_path / "anna", "--config", "unprocessed", "--t60", 0)
    visit(browser, link, PHONE)
    shows(browser, "#whose", "a new test, for anna")
    browser.execute_script(EAVESDROP)
    find(browser, "#sample").click()
    for _ in range(4):
        heard(browser)
        deliberately(browser, "#louder")
    shows(browser, "#loudest", "call the experimenter")
    heard(browser)
    deliberately(browser, "#accept")
    side = f"[data-side={'left' if heard(browser)[0] else 'right'}]"
    deliberately(browser, side)
    heard(browser)
    tap(browser, "[data-side=both]")
    time.sleep(0.3)
    assert find(browser, "#said").text == ""
    deliberately(browser, "#cannot")
    deliberately(browser, "#start")
    wait_for(find(browser, "#keypad button").is_enabled, "the keypad")
    ActionChains(browser).send_keys("123\n").perform()
    assert wait_for(lambda: read_answers(tmp_path / "anna"), "the answer")[0].sides_passed is False


def test_keys_pauses_interruptions_and_a_second_tab_do_only_what_was_meant(listen, browser, tmp_path):
    _, link = listen(folder := tmp_path / "anna", "--config", "unprocessed", "--t60", 0)
    skip_checks(browser, link)
    deliberately(browser, "#start")
    wait_for(find(browser, "#keypad button").is_enabled, "the keypad")
    ActionChains(browser).send_keys("123").perform()
    browser.execute_script("document.querySelector('[value=Backspace]').focus()")
    press_enter(browser)
    assert ("".join(find(browser, "#typed").text.split()), read_answers(folder)) == ("12", [])

    tap(browser, "#pause-now")
    deliberately(browser, "#start")
    wait_for(find(browser, "#keypad button").is_enabled, "the keypad")
    browser.execute_script("window.context.suspend()")
    shows(browser, "#said", "does not count")
    ActionChains(browser).send_keys("123\n").perform()
    deliberately(browser, "#start")
    wait_for(find(browser, "#keypad button").is_enabled, "the keypad")
    ActionChains(browser).send_keys("9", Keys.BACKSPACE, "000").perform()
    press_enter(browser, held=True)
    (only,) = read_answers(folder)
    assert (only.answer, only.plays, find(browser, "#feedback h2").text) == (
        "000",
        3,
        f"It was {' '.join(only.digits)}.",
    )
    box = browser.execute_script("return document.querySelector('#next').getBoundingClientRect().toJSON()")
    assert 0 < box["top"] < box["bottom"] < PHONE[1]

    first = browser.current_window_handle
    browser.switch_to.new_window("tab")
    visit(browser, link, PHONE)
    shows(browser, "#elsewhere", "in use in another tab")
    find(browser, "#claim").click()
    wait_for(find(browser, "#start").is_displayed, "the pause")
    browser.switch_to.window(first)
    shows(browser, "#elsewhere", "in use in another tab")


def test_an_answer_that_cannot_be_written_is_said_and_can_be_given_again(listen, browser, tmp_path):
    _, link = listen(folder := tmp_path / "anna", "--config", "unprocessed", "--t60", 0)
    skip_checks(browser, link)
    deliberately(browser, "#start")
    wait_for(find(browser, "#keypad button").is_enabled, "the keypad")
    (folder / "answers.jsonl").mkdir()
    ActionChains(browser).send_keys("123\n").perform()
    shows(browser, "#said", "The answer was not kept")
    (folder / "answers.jsonl").rmdir()
    tap(browser, "#keypad [value=Enter]")
    assert [each.answer for each in wait_for(lambda: read_answers(folder), "the answer")] == ["123"]


@pytest.mark.parametrize("size", [PHONE, DESKTOP])
def test_a_sentence_is_answered_by_touch(listen, browser, tmp_path, size):
    _, link = listen(folder := tmp_path / "anna", "--test", "matrix", "--config", "unprocessed", "--t60", 0)
    skip_checks(browser, link, size)
    assert "not validated" in find(browser, "#synthetic").text
    deliberately(browser, "#start")
    wait_for(find(browser, "#matrix button").is_enabled, "the words")
    for value in "09", "03", "11", "24", "31", "45":
        assert not find(browser, "#confirm").is_enabled()
        tap(browser, f"#matrix [value='{value}']")
    check_looks(browser, f"listen-matrix-{size[0]}")
    tap(browser, "#confirm")
    assert wait_for(lambda: read_answers(folder), "the answer")[0].answer == "31415"
    assert len(wait_for(lambda: find(browser, "#feedback h2").text, "the feedback").split()) == 7


def test_a_pair_is_switched_without_a_new_start_and_both_must_be_heard(listen, browser, tmp_path):
    _, link = listen(
        folder := tmp_path / "anna", "--test", "preference", "--config", "unprocessed", "--config", "cardioid"
    )
    skip_checks(browser, link)
    browser.execute_script(
        "window.gains = []; const set = AudioParam.prototype.setTargetAtTime;"
        "AudioParam.prototype.setTargetAtTime = function (...all) { gains.push(all[0]); return set.apply(this, all) }"
    )
    for choice in "B", "=":
        deliberately(browser, "#start")
        wait_for(find(browser, "[data-hear=B]").is_enabled, "the pair")
        starts = browser.execute_script("gains.length = 0; return starts")
        assert not find(browser, "[data-prefer=A]").is_enabled()
        tap(browser, "[data-hear=B]")
        assert browser.execute_script("return [starts, gains]") == [starts, [0, 1]]
        check_looks(browser, "listen-pair")
        tap(browser, f"[data-prefer='{choice}']")
    shows(browser, "#finished", "Thank you")
    first, second = read_answers(folder)
    assert (first.answer, second.answer, first.condition) == ("B", "=", second.other)
    assert browser.get_log("browser") == []
