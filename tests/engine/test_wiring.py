"""Faults of wiring are coped with or named, and `check` finds the settings that mend them."""

import json
import re
import warnings

import numpy as np
import pytest
import soundfile
from helpers import cli, db, noise, processor
from scipy.signal import resample_poly

import hearproc
from hearproc.engine.wiring.check import check_wiring
from hearproc.engine.wiring.watch import Watch
from hearproc.evaluation.metrics import both_ears, level_db, si_sdr
from hearproc.evaluation.scene import Scene
from hearproc.evaluation.simulation.render import simulate


def late(x, columns, samples):
    x = x.copy()
    x[:, columns] = np.roll(x[:, columns], samples, axis=0)
    return x


def hum(x, column):
    phase = 2 * np.pi * 60 * np.arange(len(x)) / 16000
    return x + 3 * x.std() * np.outer(np.sin(phase) + np.sin(3 * phase) / 3, np.arange(4) == column)


# What is done to the sound, what the warning says, and whether there is still a benefit.
FAULTS = {
    "devices mixed": (lambda x: x[:, [0, 2, 1, 3]], r"another order.*channels=\[1,3,2,4\]", False),
    "one device back to front": (lambda x: x[:, [0, 3, 2, 1]], r"one device, probably the right.*\[1,4,3,2\]", False),
    "both back to front": (lambda x: x[:, [2, 3, 0, 1]], r"front and rear are swapped.*\[3,4,1,2\]", False),
    "one inverted": (lambda x: x * [-1, 1, 1, 1], r"polarity of the left front.*inverted=\[1\]", True),
    "a device inverted": (lambda x: x * [1, -1, 1, -1], r"inverted=\[2,4\]", True),
    "dead front": (lambda x: x * [1, 1e-3, 1, 1], r"right front microphone \(channel 2\) is dead", True),
    "dead device": (lambda x: x * [0, 1, 0, 1], "left rear .* is dead", False),
    "copied": (lambda x: x[:, [0, 1, 0, 3]], "left rear .* is a copy of the left front", True),
    "one late": (lambda x: late(x, [3], 5), r"right rear .* 0\.3\d ms late.*delays_ms", False),
    "a device late": (lambda x: late(x, [1, 3], 48), r"right front .* right rear .* [23]\.\d\d ms late", False),
    "hum": (lambda x: hum(x, 1), "right front .* has a hum", True),
    "loud": (lambda x: x * [1, 1, 3, 1], r"left rear .* off in level.*trims_db", True),
}


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    talkers = {"targets": [{"active_s": [0, 12], "azimuth_deg": 0, "distance_m": 1.2}], "interferers": []}
    simulate(
        "demo",
        folder := tmp_path_factory.mktemp("room"),
        talkers | {"duration_s": 12, "snr_db": 2, "babble.talkers": 8},
    )
    return Scene(folder)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_the_talker_reaches_both_ears(room, tmp_path, fault):
    spoil, message, benefit = FAULTS[fault]
    soundfile.write(tmp_path / "in.wav", spoil(room.mix), 16000, "FLOAT")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cli("process", tmp_path / "in.wav", tmp_path / "out.wav")
    assert re.search(message, said := " ".join(str(each.message) for each in caught)), said
    output = soundfile.read(tmp_path / "out.wav")[0]
    assert min(db(output[:, ear], room.reference[:, ear]) for ear in (0, 1)) > -9
    if "a device late" not in fault:  # which leaves that ear's sound late too
        assert min(level_db(room.reference[:, ear], output[:, ear]) for ear in (0, 1)) > -10
    if benefit:
        assert both_ears(level_db, room.reference, output) > -4
        assert both_ears(si_sdr, room.reference, output) > both_ears(si_sdr, room.reference, room.mix) + 2


def test_a_fault_that_comes_and_goes_is_followed(room):
    watch, kinds = Watch(hearproc.load_config(), 16000), []
    for part in room.mix, room.mix * [1, 1, -1, 1], room.mix:
        watch.add(part)
        kinds.append([each.kind for each in watch.findings])
    assert kinds == [[], ["polarity"], []]


def test_sound_scenes_raise_no_warning(shared, scene):
    paths = [*shared.glob("scenes/*/mix.flac"), *shared.glob("data/recordings/*"), scene.folder / "mix.flac"]
    for sound, rate in map(soundfile.read, paths):
        watch = Watch(hearproc.load_config(), rate)
        for block in np.array_split(sound, len(sound) // 4000):
            watch.add(block)
            assert not watch.findings


@pytest.mark.parametrize(("preset", "channels"), [("default", 4), ("default", 2), ("paper", 4), ("bypass", 4)])
def test_a_dead_front_microphone_silences_no_ear_of_a_stream(room, preset, channels):
    stream = processor(preset, {"microphones.channels": list(range(1, channels + 1))})
    output = stream.process((room.mix * [0, 1, 1, 1])[:48000, :channels])[8000:]
    assert abs(db(output[:, 0], output[:, 1])) < 2


def test_polarity_and_delay_settings_undo_their_faults(room):
    plain, mended = (
        processor("bypass"),
        processor("bypass", {"microphones": {"inverted": [2], "delays_ms": [1, 0, 1, 1]}}),
    )
    sound = np.pad(room.mix[:8000], ((0, 100), (0, 0)))
    assert np.array_equal(
        mended.process(late(sound, [1], 16) * [1, -1, 1, 1]), plain.process(np.roll(sound, 16, axis=0))
    )


@pytest.fixture(scope="module", params=["simulated", "office", "cafeteria"])
def spoken(request, tmp_path_factory):
    """Speech from ahead, and then from the right, in a quiet room."""
    if request.param == "simulated":
        talkers = [{"active_s": [4 * k, 4 * k + 4], "azimuth_deg": 80 * k + 4, "distance_m": 1} for k in (0, 1)]
        settings = {"duration_s": 8, "snr_db": 30, "targets": talkers, "interferers": [], "babble.talkers": 3}
        simulate("demo", folder := tmp_path_factory.mktemp("spoken"), settings)
        return Scene(folder).mix
    return Scene(request.getfixturevalue("shared") / "scenes" / request.param).components["target"][
        15 * 16000 : 26 * 16000
    ]


def checked(sound, rate=16000, side="right", **settings):
    return check_wiring(
        [sound], hearproc.load_config("default", {"microphones": settings}).microphones, rate, side, "it"
    )


def test_check_passes_a_right_wiring(spoken):
    assert checked(spoken)[1:] == ({}, [], True)
    assert checked(np.roll(spoken, 70000, axis=0)[6000:]).sound  # the side first
    assert checked(spoken, side="left").settings == {"channels": [2, 1, 4, 3]}


@pytest.mark.parametrize("order", [(0, 2, 1, 3), (2, 3, 0, 1), (1, 0, 3, 2), (2, 1, 0, 3), (3, 0, 2, 1), (1, 3, 0, 2)])
def test_check_finds_any_order(spoken, order):
    assert checked(spoken[:, order]).settings == {"channels": (np.argsort(order) + 1).tolist()}


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda x: x * [1, 1, -1, 1], {"inverted": [3]}),
        (lambda x: x * [1, -1, 1, -1], {"inverted": [2, 4]}),
        (lambda x: x * [1, 1, 1, 0.5], {"trims_db": [0, 0, 0, 6]}),
        (lambda x: late(x, [0], 3), {"delays_ms": [0, 0.1875, 0.1875, 0.1875]}),
        (lambda x: late(x, [1, 3], 32), {"delays_ms": [2, 0, 2, 0]}),
        (lambda x: late(x, [1, 3], 10), {"delays_ms": [0.625, 0, 0.625, 0]}),
    ],
)
def test_check_measures_polarity_level_and_delay(spoken, spoil, expected):
    ((key, value),) = expected.items()
    assert checked(spoil(spoken)).settings == {
        key: pytest.approx(value, abs={"trims_db": 1, "delays_ms": 0.07}.get(key, 0))
    }


def test_what_check_prints_mends_several_faults_at_once(spoken, tmp_path):
    sound = late(resample_poly(spoken, 3, 1) * [1, -1, 2, 1], [3], 30)[:, [0, 2, 3, 1]]
    soundfile.write(tmp_path / "in.wav", sound, 48000, "FLOAT")
    (mine := tmp_path / "mine.yaml").write_text((said := cli("check", tmp_path / "in.wav")).partition("config:")[2])
    if "Front and rear are unclear" in said:  # the office's talker is far from square to the side
        assert "none are given" in said
        assert not mine.read_text()
        return
    assert hearproc.load_config(mine).microphones.channels == (1, 4, 2, 3)
    assert json.loads(cli("check", tmp_path / "in.wav", "--config", mine, "--json"))["sound"]


def test_check_says_what_it_could_not_tell(spoken):
    assert "left and right" in checked(spoken[:56000]).notes[0]
    assert [each.found_at for each in checked(spoken * [1, 1, 0, 1]).microphones] == ["?", "?", "dead", "?"]
    assert checked(hum(spoken, 3)).microphones[3].found_at == "humming"
    with pytest.raises(hearproc.HearprocError, match="silence"):
        checked(0 * spoken)


@pytest.mark.parametrize("columns", [[3], [0], [1, 3]])
def test_check_prescribes_nothing_for_inputs_that_hold_only_hiss(spoken, columns):
    sound = spoken.copy()
    sound[:, columns] = noise(len(sound), len(columns), level=spoken.std() / 6)
    report = checked(sound)
    assert (report.settings, report.sound) == ({}, False)
    assert [m for m, each in enumerate(report.microphones) if "no speech" in each.found_at] == columns


@pytest.mark.parametrize(("columns", "samples"), [([1, 3], 128), ([0, 2], 171), ([1, 3], 300)])
def test_check_finds_channels_that_are_a_whole_buffer_late(spoken, columns, samples):
    waits_ms = [0 if m in columns else samples / 16 for m in range(4)]
    assert checked(late(spoken, columns, samples)).settings == {"delays_ms": pytest.approx(waits_ms, abs=0.13)}


def test_check_names_a_lag_that_no_setting_holds(spoken):
    report = checked(late(spoken, [1, 3], 683))
    assert (report.settings, report.sound) == ({}, False)
    assert re.search("4[23] ms late", report.notes[0])
