import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import soundfile
from helpers import ROOT, cli, noise, processor

import hearproc

LISTENER = {"frequencies_hz": [250, 4000], "left_db_hl": [30, 60], "right_db_hl": [40, 70]}
EVERYTHING = {
    "fitting": {"rule": "fig6", "audiogram": LISTENER},
    "stages": [{"source": str(ROOT / "examples" / "transient_softener.py")}],
}


@pytest.mark.parametrize(("preset", "rate"), [("paper", 16000), ("default", 44100), ("quality", 48000)])
def test_going_on_from_any_sample_is_bit_identical(scene, tmp_path, preset, rate):
    x = scene.mix[24000:][: 2 * rate + 1000]

    def new():
        stream = processor(preset, {"fitting": EVERYTHING["fitting"]}, rate)
        stream.calibrate((0, 0.3), [(0.3, 0.6)])
        if preset != "paper":
            stream.look(60, after_s=1.5)
        return stream

    whole, stream, pieces = new().process(x), new(), []
    for block in np.split(x, np.sort([1, *np.random.default_rng(0).integers(0, len(x), 8)])):
        pieces.append(stream.process(block))
        stream.save_state(tmp_path / "state")
        stream = processor(preset, {"fitting": EVERYTHING["fitting"]}, rate)
        stream.load_state(tmp_path / "state")
    assert np.array_equal(np.concatenate(pieces), whole)


def test_a_new_process_goes_on_with_a_users_stage(scene, tmp_path):
    stream = processor("default", EVERYTHING, 48000)
    stream.process(scene.mix[:50001])
    stream.save_state(tmp_path / "state")
    np.save(tmp_path / "rest", scene.mix[50001:70000])
    code = (
        "import hearproc, numpy\n"
        f"stream = hearproc.Processor(hearproc.load_config('default', {EVERYTHING!r}), 48000)\n"
        "stream.load_state('state')\n"
        "numpy.save('out', stream.process(numpy.load('rest.npy')))"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert np.array_equal(np.load(tmp_path / "out.npy"), stream.process(scene.mix[50001:70000]))


def test_a_saved_calibration_serves_the_next_file(scene, tmp_path):
    for name, part in ("first", scene.mix[:64000]), ("second", scene.mix[64000:96000]), ("both", scene.mix[:96000]):
        soundfile.write(tmp_path / f"{name}.wav", part, 16000, "FLOAT")
    marks, state = ("--config", "paper", "--noise", "0:1", "--interferer", "1:2"), tmp_path / "room.state"
    cli("process", tmp_path / "both.wav", tmp_path / "whole.wav", *marks)
    cli("process", tmp_path / "first.wav", tmp_path / "a.wav", *marks, "--save-state", state)
    cli("process", tmp_path / "second.wav", tmp_path / "b.wav", "--config", "paper", "--load-state", state)
    assert np.array_equal(soundfile.read(tmp_path / "b.wav")[0], soundfile.read(tmp_path / "whole.wav")[0][64000:])


@pytest.fixture
def saved(tmp_path):
    stream = processor("paper")
    stream.process(noise(3000))
    stream.save_state(tmp_path / "state")
    return tmp_path / "state"


def test_arrays_are_stored_by_bin(saved):
    with np.load(saved, allow_pickle=False) as arrays:
        assert arrays["inverse_upper"].shape == (257, 56 * 55 // 2)
        assert arrays["inverse_upper"].dtype == np.complex64
        assert arrays["analysis_ring"].shape == (512, 8)


@pytest.mark.parametrize(
    ("overrides", "rate", "message"),
    [
        ({"beamformer.filter_length": 12}, 16000, "beamformer.filter_length was 16 and is now 12"),
        ({"microphones.channels": [1, 3, 2, 4]}, 16000, "microphones.channels"),
        ({"stft.hop_samples": 32}, 16000, "stft.hop_samples"),
    ],
)
def test_a_state_that_does_not_fit_names_the_setting(saved, overrides, rate, message):
    with pytest.raises(hearproc.HearprocError, match=message):
        processor("paper", overrides, rate).load_state(saved)


def test_a_changed_setting_wins_over_the_saved_one(saved):
    louder, same = processor("paper", {"output.volume_db": 6}), processor("paper")
    for stream in louder, same:
        stream.load_state(saved)
    assert np.allclose(louder.process(noise(8000))[-100:], same.process(noise(8000))[-100:] * 10**0.3, atol=1e-6)


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for each, data in (members | {name: change(members[name])}).items():
            archive.writestr(each, data)


def with_header(**changes):
    return lambda path: rewrite(path, "header.json", lambda data: json.dumps(json.loads(data) | changes))


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:100000]), "damaged"),
        (lambda path: path.unlink(), "Cannot read"),
        (flip_a_bit, "CRC"),
        (with_header(version=99), "format 99"),
        (with_header(clock=-5), "out of range"),
        (with_header(events=[[0, "period", 99]]), "period is 99"),
        (with_header(padding=" " * 10**7), "larger than the limit"),
        (lambda path: rewrite(path, "sources.npy", lambda data: data[:-8] + b"\x7f" * 8), "sources is out of range"),
        (lambda path: rewrite(path, "rtfs.npy", lambda data: data.replace(b"(257, 3, 4)", b"(999,999,9)")), "shape"),
    ],
)
def test_a_damaged_state_is_refused_and_changes_nothing(saved, damage, message):
    damage(saved)
    stream, untouched = processor("paper"), processor("paper")
    for each in stream, untouched:
        each.process(noise(1000))
    with pytest.raises(hearproc.HearprocError, match=message):
        stream.load_state(saved)
    assert np.array_equal(stream.process(noise(1000)), untouched.process(noise(1000)))
