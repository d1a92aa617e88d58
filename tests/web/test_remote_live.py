"""A microphone on the partner, live on JACK and on both pages."""

import pytest
from browser_rig import DESKTOP, PHONE, find, swipe, visit
from jack_rig import assert_replays, wait_for
from test_live_pages import start, stop
from test_only_what_was_meant import shows, values

from hearproc.evaluation.scene import Scene
from hearproc.evaluation.simulation.render import simulate

pytestmark = pytest.mark.slow


def test_the_panel_tells_its_condition_the_wearer_mixes_it_and_the_run_replays(rig, browser, tmp_path):
    simulate("lecture", tmp_path / "scene", {"babble.talkers": 3})
    product, panel, wearer = start(rig, Scene(tmp_path / "scene"), tmp_path, "--config", "remote")
    visit(browser, panel, DESKTOP)
    shows(browser, "#remote", "good")
    shows(browser, "#remote", "early")
    assert find(browser, "#control-remote_mix").is_enabled()
    visit(browser, wearer, PHONE)
    wait_for(lambda: browser.find_elements("css selector", "#control-remote_mix:enabled"), "the slider")
    swipe(browser, "#control-remote_mix", 0.95, -find(browser, "#control-remote_mix").size["width"] / 2, 4)
    wait_for(lambda: min(values(tmp_path, "remote_mix"), default=1) < 0.7, "the change")
    stop(product)
    assert_replays(tmp_path / "run")
