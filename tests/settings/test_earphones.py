"""Gains at the eardrum."""

import numpy as np
import pytest
import soundfile
from ears import HEADROOM, flat_gain, speech_noise, thirds_db
from helpers import ROOT, SHARED, import_file, shell

import hearproc
from hearproc.evaluation.tone_check import FREQUENCIES_HZ, verify
from hearproc.settings.correction import correction_db
from hearproc.settings.reach import instability, shortfalls

FLAT = {"frequencies_hz": [1000], "left_db": [0], "right_db": [0]}
CURVE = "frequency_hz,left,right\n250,90,88\n1000,95,93\n4000,104,100\n"


def config(**levels):
    return hearproc.load_config("unprocessed", {"levels": HEADROOM["levels"] | levels, **flat_gain(10)})


def jack_gains_db(settings, hz):
    sound = speech_noise(60, 32000)
    return thirds_db(hearproc.Processor(settings, 32000).process(sound), 32000, hz) - thirds_db(sound, 32000, hz)[:2]


def test_a_flat_earphone_gets_the_open_ears_gain_back():
    gains = jack_gains_db(config(earphones=FLAT, open_ear="diffuse-field"), [250, 1000, 2500, 4000])
    assert gains[0] - 10 == pytest.approx([0.5, 3.8, 14.9, 12.7], abs=0.9)


def test_each_ears_earphone_and_microphone_are_taken_out():
    tilt = {"frequencies_hz": [500, 4000], "left_db": [0, 9], "right_db": [3, -6]}
    plain = jack_gains_db(config(earphones=FLAT), [400, 5000])
    for levels in {"earphones": tilt}, {"earphones": FLAT, "microphones": tilt}:
        assert plain - jack_gains_db(config(**levels), [400, 5000]) == pytest.approx(
            np.array([[0, 9], [3, -6]]), abs=0.3
        )
        assert verify(config(**levels), (60,)).measured_db == pytest.approx(10, abs=1)


def test_the_compressor_measures_the_level_in_the_field():
    keen = {"frequencies_hz": [1000], "left_db": [12], "right_db": [0]}
    settings = {"fitting.rule": "fig6", "levels": HEADROOM["levels"] | {"microphones": keen}}
    measured = verify(hearproc.load_config("unprocessed", settings, listener="N4"), (65,)).measured_db
    assert measured[:, 0, FREQUENCIES_HZ.index(1000)] == pytest.approx([21, 21], abs=0.3)


@pytest.mark.parametrize(("edges_hz", "most_db"), [((3800, 4200), 3.1), ((3150, 5000), 13.1), ((2000, 8000), 13.1)])
def test_a_notch_never_becomes_a_boost(edges_hz, most_db):
    notch = {"frequencies_hz": [edges_hz[0], 4000, edges_hz[1]], "left_db": [0, -40, 0], "right_db": [0, 0, 0]}
    left, right = correction_db(config(earphones=notch).levels, np.arange(100, 8000, 20))
    assert (left - right).max() < most_db


@pytest.mark.parametrize(
    "text",
    [
        CURVE,
        "\ufeffMeasured in a coupler\r\nkHz;Right (dB SPL);Left (dB SPL)\r\n0,25;88;90,0\r\n1;93;95\r\n4;100;104\r\n",
        "Hz\tL\tR\t\n4000\t104\t100\t\n250\t90\t88\t\n1000\t95\t93\t\n",
    ],
)
def test_a_curve_is_read_beside_its_config_and_stored_as_numbers(tmp_path, text):
    (tmp_path / "coupler.csv").write_bytes(text.encode())
    (tmp_path / "a.yaml").write_text("levels:\n  earphones: coupler.csv\n")
    found = hearproc.load_config(tmp_path / "a.yaml").levels.earphones
    at = np.isin(found.frequencies_hz, [250, 1000, 4000])
    assert np.array([found.left_db, found.right_db])[:, at] == pytest.approx(
        np.array([[-4, 1, 10], [-6, -1, 6]]), abs=0.1
    )


def test_a_column_of_phase_is_not_the_right_ear(tmp_path):
    (tmp_path / "a.txt").write_text("* Freq(Hz) SPL(dB) Phase(degrees)\n250.0 90.0 -170.5\n1000.0 95.0 20.1\n")
    found = config(earphones=str(tmp_path / "a.txt")).levels.earphones
    assert found.left_db == found.right_db
    assert found.left_db[0] == pytest.approx(-5, abs=0.1)


def test_an_impulse_response_can_keep_its_own_level(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.array([[0.25, 0.5], [0.25, 0]]), 48000, "FLOAT")
    found = config(earphones={"file": str(tmp_path / "a.wav"), "reference_hz": None}).levels.earphones
    at = np.isin(found.frequencies_hz, [250, 16000])
    assert np.array([found.left_db, found.right_db])[:, at] == pytest.approx(np.array([[-6, -12], [-6, -6]]), abs=0.1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("250,1,2\n1000,3,4\n", "Name the ears"),
        (CURVE.replace("95", "x"), "the row '1000 x 93'"),
        (CURVE.replace("95", "95,5"), "does not hold a frequency"),
        (CURVE.replace("4000", "1000"), "each frequency once"),
        ("left and right\n", "holds no curve"),
    ],
)
def test_a_wrong_curve_names_the_cause(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(hearproc.HearprocError, match=message):
        config(earphones=str(tmp_path / "a.csv"))


@pytest.mark.slow
@pytest.mark.skipif(not (SHARED / "data" / "earphones").is_dir(), reason="needs the measured headphones")
def test_speech_shaped_noise_meets_its_targets_through_five_headphones():
    check = import_file(ROOT / "tools" / "check_earphones.py")
    for path in sorted((SHARED / "data" / "earphones").glob("*.npz")):
        assert abs(check.errors_db(path, "N3", "camfit").mean(axis=0)[..., :-1]).max() < 3, path.name


def test_what_cannot_be_reached_is_said_with_its_frequencies():
    table = {
        "frequencies_hz": [1000, 2000, 4000],
        "levels_db_spl": [65],
        "left_db": [[0, 0, 50]],
        "right_db": [[0, 0, 0]],
    }
    loud = hearproc.load_config("default", {"fitting.rule": "table", "fitting.table": table})
    with pytest.warns(hearproc.HearprocWarning, match="at 4000 Hz in the left ear, for lack of headroom"):
        hearproc.Processor(loud)
    assert not list(shortfalls(config(), (50, 65, 80)))
    held = hearproc.load_config(
        "default",
        {
            **HEADROOM,
            **flat_gain(20),
            "fitting.mpo": {"frequencies_hz": [500, 1000], "left_db_spl": [70, 110], "right_db_spl": [70, 110]},
        },
    )
    assert "125 to 500 Hz in both ears: fitting.mpo" in next(shortfalls(held, (65,)))
    ring = np.sin(2 * np.pi * 3150 * np.arange(200) / 16000) * np.hanning(200) / 50  # 0 dB, there alone
    path = np.stack([ring, ring / 10], axis=1)
    assert "at 3150 Hz in the left ear, for lack of stable gain" in instability(
        config(), path, 16000, 0, cancelled=False
    )
    assert instability(config(), path, 16000, 0, cancelled=True) is None


def test_it_is_said_once_that_gains_are_not_at_the_eardrum(tmp_path):
    for name in "ab":
        (tmp_path / "in").mkdir(exist_ok=True)
        soundfile.write(tmp_path / "in" / f"{name}.wav", speech_noise(65, 16000, 1), 16000)
    said = shell("process", "in", "out", "--config", "bypass", "--listener", "N2", cwd=tmp_path).stderr
    assert said.count("no insertion gains at the eardrum") == 1


def test_a_curves_columns_may_come_in_any_order(tmp_path):
    (path := tmp_path / "curve.csv").write_text("right,left,frequency_hz\n-2,4,250\n0,0,1000\n9,6,4000\n")
    curve = hearproc.load_config("default", {"levels.earphones": str(path)}).levels.earphones
    assert (curve.left_db[0], curve.right_db[0], curve.right_db[-1]) == pytest.approx((4, -2, 9), abs=0.05)
