"""A whole listening test in Chromium, with a break in the middle."""

import csv
import signal
import subprocess
import urllib.error
import urllib.request

import pytest
from browser_rig import DESKTOP, PHONE, check_looks, find, printed_links, tap, visit
from helpers import COMMAND
from jack_rig import wait_for
from selenium.webdriver import ActionChains

from hearproc.listening.procedure import next_trial
from hearproc.listening.store import read_answers, read_design

pytestmark = pytest.mark.slow

SRTS_DB = {"default": -13, "unprocessed": -7}
EAVESDROP = """
    const start = AudioBufferSourceNode.prototype.start;
    AudioBufferSourceNode.prototype.start = function () {
        window.peaks = [0, 1].map((ear) => this.buffer.getChannelData(ear).reduce((a, b) => Math.max(a, b)));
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
        find(browser, f"[data-side={'left' if left else 'right'}]").click()


def answer(browser, folder, most, *, by_touch):
    design, done, current = read_design(folder)[0], len(read_answers(folder)), None
    while done < most and (trial := next_trial(design, ["synthetic"], read_answers(folder))):
        if trial.list != current:
            wait_for(find(browser, "#start").is_displayed, "the pause")
            ActionChains(browser).send_keys("\n").perform()
        assert min(heard(browser)) > 0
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
    check_looks(browser, "listen-results")
    product.send_signal(signal.SIGINT)
    assert "-6.1" in product.communicate(timeout=30)[0]
    srts_db = {row["condition"]: float(row["srt_db"]) for row in csv.DictReader((folder / "srts.csv").open())}
    assert srts_db == pytest.approx(SRTS_DB, abs=0.1)
