"""Out of the lab: a device that goes and comes back, and a log that holds no sound."""

import csv
import shutil
import sys

import numpy as np
import pytest
import soundfile
from helpers import ROOT, noise
from jack_rig import RATE, assert_replays, script, wait_for

from hearproc.devices import routes
from hearproc.devices.routes import Device, Route, advice, find_again
from hearproc.errors import HearprocError
from hearproc.files.field_log import FieldLog


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines())) if path.exists() else []


def events_of(path):
    return [row["event"] for row in rows_of(path) if row["event"] != "levels"]


@pytest.mark.slow
def test_after_its_server_is_killed_the_sound_comes_back_as_loud_as_before(rig, tmp_path):
    log, sound = tmp_path / "log.csv", noise(RATE // 2)
    options = "--config", "unprocessed", "--set", "output.volume_db=-12", "--record", tmp_path / "run"
    product = rig.start("live", "--reconnect", "--log", log, *options)
    wait_for(lambda: events_of(log) == ["start"], "the start")
    for count in 1, 2:
        rig.kill_server()
        wait_for(lambda: events_of(log)[-1] == "lost", "the loss to be noticed")
        rig.start_server()
        wait_for(lambda count=count: events_of(log).count("resumed") == count, "the sound")
    energy = np.sum(rig.play_and_capture(sound) ** 2)
    assert 10 * np.log10(energy / np.sum(sound[:, :2] ** 2)) == pytest.approx(-12, abs=0.5)
    product.terminate()
    assert "Waiting for the audio device system" in product.communicate(timeout=60)[1]
    assert product.returncode == 0
    assert events_of(log) == ["start", "lost", "resumed", "lost", "resumed", "end"]
    assert_replays(tmp_path / "run")


def test_a_mute_that_is_given_while_the_device_is_away_holds_when_it_is_back(rig, tmp_path):
    text = """
import time, hearproc
with hearproc.Live(hearproc.load_config("unprocessed"), reconnect=True) as live:
    print("playing", flush=True)
    while not live.status()["waiting"]:
        time.sleep(0.05)
    live.set("mute", 1)
    print(live.status()["error"], flush=True)
    live.wait(0.5)
    print(live.status()["reconnects"], flush=True)
    live.wait()
"""
    (tmp_path / "wear.py").write_text(text)
    product = rig.start(tmp_path / "wear.py", command=[sys.executable])
    assert product.stdout.readline() == "playing\n"
    rig.kill_server()
    assert product.stdout.readline() == "None\n"
    rig.start_server()
    assert product.stdout.readline() == "1\n"
    assert abs(rig.play_and_capture(noise(RATE // 4))).max() < 1e-6


@pytest.mark.slow
def test_the_log_has_levels_changes_and_ratings_of_several_runs_and_no_sound_is_kept(rig, tmp_path):
    soundfile.write(tmp_path / "in.wav", noise(RATE, level=0.01), RATE, "FLOAT")
    text = """
        config = hearproc.load_config("default", {"output.volume_db": -10})
        for blind in False, True:
            with hearproc.Live(config, None, "in.wav", {"plain": "unprocessed"}, log="log.csv", blind=blind) as live:
                label = next(label for label, name in live.key.items() if name == "plain") if blind else "plain"
                live.set("program", label)
                live.wait(1)
                live.set("mute", 1)
                live.wait(0.3)
                live.rate(label, 7, "très clair")
        """
    script(rig, text, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.wav", "log.csv"]
    rows = rows_of(tmp_path / "log.csv")
    assert [x for x in events_of(tmp_path / "log.csv") if x != "program"] == ["start", "mute", "rating", "end"] * 2
    rated = [(row["program"], row["rating"], row["comment"]) for row in rows if row["event"] == "rating"]
    assert rated == [("plain", "7.0", "très clair")] * 2
    heard = rows[[row["event"] for row in rows].index("mute") - 1]
    assert (heard["event"], heard["program"], heard["mute"]) == ("levels", "plain", "0")
    assert float(heard["input_db_spl"]) == pytest.approx(63, abs=0.5)
    assert float(heard["output_db_spl"]) == pytest.approx(53, abs=2)
    assert 0 <= float(heard["speech"]) <= 1


def test_the_log_goes_on_after_half_a_line_and_leaves_another_file_alone(tmp_path):
    FieldLog(path := tmp_path / "log.csv").add([{"event": "start"}])
    path.write_bytes(path.read_bytes() + b"2026-01-01T10:")
    FieldLog(path).add([{"event": "rating", "rating": 3}])
    assert [(row["event"], row["rating"]) for row in rows_of(path)] == [("start", ""), (None, None), ("rating", "3")]
    path.write_text("name,age\n")
    with pytest.raises(HearprocError, match="not a field log"):
        FieldLog(path)


def test_a_stored_log_goes_on(tmp_path):
    shutil.copy(ROOT / "tests" / "stored" / "field_log_1" / "log.csv", path := tmp_path / "log.csv")
    before = rows_of(path)
    FieldLog(path).add([{"event": "rating", "rating": 3}])
    assert rows_of(path)[:-1] == before
    assert [row["rating"] for row in rows_of(path) if row["event"] == "rating"] == ["7.0", "7.0", "3"]


def test_a_card_is_found_again_under_another_number_and_no_other_is_taken_for_it(monkeypatch):
    old, other = (
        Device(1, "UMC: USB Audio (hw:1,0)", "ALSA", 4, 4, 48000),
        Device(1, "HDMI (hw:1,0)", "ALSA", 4, 4, 48000),
    )
    new, route = old._replace(number=2, name="UMC: USB Audio (hw:2,0)"), Route(old, old, (4, 2), 48000)
    monkeypatch.setattr(routes, "_supports", lambda _: True)
    monkeypatch.setattr(routes, "list_devices", lambda: [other, new])
    assert find_again(route) == Route(new, new, (4, 2), 48000)
    monkeypatch.setattr(routes, "list_devices", lambda: [other])
    with pytest.raises(HearprocError, match="Plug it in again"):
        find_again(route)


def test_devices_recommends_the_quickest_host_api_and_says_how_to_get_asio():
    devices = [Device(k, "UMC", name, 4, 4, 48000) for k, name in enumerate(("MME", "Windows WASAPI", "ASIO"))]
    assert advice(devices, "win32") == ["ASIO is the host API with the least delay, as in --device 2."]
    best, asio = advice(devices[:2], "win32")
    assert best.startswith("Windows WASAPI")
    assert "interface's maker" in asio
