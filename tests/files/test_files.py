import os
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import soundfile
from helpers import cli, db, noise, shell, tone

import hearproc
from hearproc.files import growing_wav, sound

BYPASS = ("--config", "bypass")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("in.wav", noise(16000), 16000, "FLOAT")


def read(name):
    return soundfile.read(name, always_2d=True)[0]


@pytest.mark.parametrize(
    ("container", "subtype"),
    [("WAV", x) for x in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")]
    + [("WAVEX", "PCM_24"), ("RF64", "FLOAT"), ("FLAC", "PCM_16")],
)
def test_common_formats_are_read(container, subtype):
    soundfile.write("Hörprobe 録音.snd", noise(20000), 16000, subtype, format=container)
    cli("process", "Hörprobe 録音.snd", "é.wav", *BYPASS)
    assert abs(read("é.wav") - noise(20000)[:, :2]).max() < 1e-4


@pytest.mark.parametrize("rate", [8000, 22050, 44100, 48000, 96000])
def test_output_has_the_inputs_rate_and_length_and_no_delay(rate):
    x = tone(997, 0.5, 0.3, rate) * np.hanning(rate // 2)[:, None]
    soundfile.write("in.wav", x, rate, "FLOAT")
    cli("process", "in.wav", "out.flac", *BYPASS)
    assert soundfile.info("out.flac").samplerate == rate
    assert db(read("out.flac") - x[:, :2], x[:, :2]) < -45


@pytest.mark.parametrize("frames", [1, 100])
def test_a_file_shorter_than_a_frame_is_processed(frames):
    soundfile.write("in.wav", noise(frames), 16000, "FLOAT")
    cli("process", "in.wav", "out.wav", *BYPASS)
    assert np.allclose(read("out.wav"), noise(frames)[:, :2], atol=1e-6)
    cli("process", "in.wav", "out.wav")
    assert read("out.wav").shape == (frames, 2)


@pytest.mark.parametrize(
    ("layout", "channels"),
    [
        ([[0, 1], [2, 3]], None),
        ([[0], [1], [2], [3]], None),
        ([[0, 2, 1, 3]], [1, 3, 2, 4]),
        ([[3] * 4 + [0, 1, 2, 3]], [5, 6, 7, 8]),
    ],
)
def test_microphones_may_lie_in_any_files_and_channels(layout, channels):
    cli("process", "in.wav", "expected.wav")
    for number, columns in enumerate(layout):
        soundfile.write(f"CH{number}.wav", noise(16000)[:, columns], 16000, "FLOAT")
    mapping = ["--set", f"microphones.channels={channels}"] if channels else []
    cli("process", *(f"CH{number}.wav" for number in range(len(layout))), "out.wav", *mapping)
    assert np.array_equal(read("out.wav"), read("expected.wav"))


def test_third_party_recordings_process(shared):
    for path in (shared / "data" / "recordings").iterdir():
        cli("process", path, "out.wav")
        assert -15 < db(read("out.wav"), read(path)[:, :2]) < 0


def cut(container, subtype="PCM_16"):
    def make():
        soundfile.write("in.wav", noise(100000), 16000, subtype, format=container)
        os.truncate("in.wav", 300000)

    return make


@pytest.mark.parametrize(
    ("spoil", "arguments", "message"),
    [
        (lambda: os.truncate("in.wav", 0), [], "empty"),
        (lambda: soundfile.write("in.wav", noise(0), 16000), [], "no samples"),
        (lambda: os.remove("in.wav"), [], "No such file"),
        (lambda: np.arange(500).tofile("in.wav", " "), [], "not an audio file"),
        (cut("WAV"), [], "truncated"),
        (cut("RF64"), [], "truncated"),
        (cut("FLAC"), [], "truncated"),
        (lambda: soundfile.write("in.wav", noise(99, 2), 16000), [], "has 2 channels, but the config maps 4"),
        (lambda: soundfile.write("in.wav", noise(99), 4000), [], "4000 Hz"),
        (lambda: soundfile.write("b.wav", noise(99), 16000), ["b.wav"], "must match"),
        (None, ["--noise", "0:0.6", "--interferer", "0.5:1"], "overlap"),
        (None, ["--noise", "0:2"], "past the end"),
        (None, ["--noise", "1:0.5"], "end after its start"),
        (None, ["--noise", "0-1"], "should read like"),
        (None, ["--look", "90@5"], "past the end"),
        (None, ["--look", "90", "--config", "paper"], "needs beamformer.mode: guided"),
        (None, [f"--interferer=0.{k}:0.{k + 3}" for k in (0, 3, 6)], "2 at most"),
        (None, ["--save-state", "in.wav"], "would overwrite"),
        (None, ["--save-state", "nowhere/state"], "does not exist"),
    ],
)
def test_a_failed_run_names_the_cause_and_leaves_the_earlier_output(tmp_path, spoil, arguments, message):
    (tmp_path / "out.wav").write_text("earlier")
    if spoil:
        spoil()
    before = sorted(tmp_path.iterdir())
    with pytest.raises(hearproc.HearprocError, match=message):
        cli("process", "in.wav", *arguments, "out.wav")
    assert (tmp_path / "out.wav").read_text() == "earlier"
    assert sorted(tmp_path.iterdir()) == before


def soft_link(source, name):
    with suppress(OSError):
        os.symlink(source, name)
    if not os.path.islink(name):
        pytest.skip("Windows makes symbolic links only for some users, and Wine makes none")


@pytest.mark.parametrize("link", [None, os.link, soft_link])
def test_the_input_is_never_overwritten(link):
    if link:
        link("in.wav", "link.wav")
    with pytest.raises(hearproc.HearprocError, match="would overwrite"):
        cli("process", "in.wav", "link.wav" if link else "in.wav")
    assert np.array_equal(read("in.wav"), noise(16000))


@pytest.mark.parametrize(("channels", "takes"), [(4, 2), (4, 3), (2, 3), (1, 5)])
def test_a_forgotten_output_name_costs_no_recording(channels, takes):
    names = [f"take{number}.wav" for number in range(takes)]
    for number, name in enumerate(names):
        soundfile.write(name, noise(3000, channels, number), 16000, "FLOAT")
    with pytest.raises(hearproc.HearprocError, match=f"{names[-1]}, is the output"):
        cli("process", *names)
    assert np.array_equal(read(names[-1]), noise(3000, channels, takes - 1))
    with pytest.raises(hearproc.HearprocError, match="would overwrite a sound"):
        cli("process", *names[:-1], "new.wav", "--save-state", names[-1])
    with warnings.catch_warnings(record=True) as caught:
        cli("process", *names, "--overwrite")
        cli("process", *names)  # now it is an earlier output
    assert any("take1.wav is not used" in str(each.message) for each in caught) == ((channels, takes) == (4, 3))
    assert read(names[-1]).shape == (3000, 2)


def test_a_folder_run_names_all_that_it_skips(tmp_path):
    (tmp_path / "corpus").mkdir()
    for name in "a.wav", ".b.wav", "c.m4a":
        shutil.copy("in.wav", f"corpus/{name}")
    soft_link(tmp_path, "corpus/linked")
    with pytest.warns(hearproc.HearprocWarning) as caught:
        cli("process", "corpus", "done", *BYPASS)
    assert [str(each.message).split(":")[0] for each in caught] == [
        f"Skipped corpus{os.sep}{x}" for x in (".b.wav", "c.m4a", "linked")
    ]


def test_floats_at_an_integers_scale_are_named():
    soundfile.write("in.wav", noise(3000) * 32768, 16000, "FLOAT")
    with pytest.warns(hearproc.HearprocWarning, match="over full scale.*32768"):
        cli("process", "in.wav", "out.wav")


def test_nan_in_a_file_warns_and_is_taken_as_zero():
    x = noise(16000)
    x[100], x[200, 1] = np.nan, np.inf
    soundfile.write("in.wav", x, 16000, "FLOAT")
    with pytest.warns(hearproc.HearprocWarning, match="5 NaN or infinite samples"):
        cli("process", "in.wav", "out.wav", *BYPASS)
    assert np.allclose(read("out.wav"), np.nan_to_num(x[:, :2], posinf=0), atol=1e-6)


def test_loud_output_does_not_wrap_round():
    x = tone(100, 0.5, 0.9)
    soundfile.write("in.wav", x, 16000)
    cli("process", "in.wav", "out.flac", *BYPASS, "--set", "output={volume_db: 30, ceiling_dbfs: 0}")
    assert (read("out.flac") * x[:, :2]).min() > -1e-4


def test_wav_becomes_rf64_at_four_gib(tmp_path):
    assert sound.output_format(tmp_path / "a.wav", 2**28, 2) == ("WAV", "FLOAT")
    assert sound.output_format(tmp_path / "a.wav", 2**29, 2) == ("RF64", "FLOAT")
    recording = growing_wav.GrowingWav(tmp_path / "a.wav", 48000, 4)
    recording.append(noise(10))
    assert np.array_equal(read("a.wav"), noise(10))
    recording.frames = 2**28  # leaves a hole in the file, which takes no space
    recording.append(noise(10))
    recording.close(recording.frames)
    assert soundfile.info("a.wav").format == "RF64"
    assert np.array_equal(soundfile.read("a.wav", start=2**28)[0], noise(10))
    assert sound.Source([tmp_path / "a.wav"]).frames == 2**28 + 10


def test_one_bad_file_does_not_stop_a_folder(tmp_path):
    (tmp_path / "corpus" / "deeper").mkdir(parents=True)
    for name in "a.wav", "a.flac", "deeper/c.flac":
        soundfile.write(f"corpus/{name}", noise(2000), 16000)
    (tmp_path / "corpus" / "b.wav").write_text("not a sound")
    result = shell("process", "corpus", "done", "--jobs", "2")
    assert result.returncode == 1
    assert "b.wav" in result.stderr
    assert "1 of 4 files failed" in result.stderr
    assert sorted(path.name for path in (tmp_path / "done").rglob("*.wav")) == ["a.flac.wav", "a.wav.wav", "c.wav"]


def test_process_files_runs_on_any_executor():
    with ThreadPoolExecutor(2) as executor:
        pairs = [("missing.wav", "a.wav"), ("in.wav", "b.wav")]
        results = hearproc.process_files(pairs, hearproc.load_config(), looks=[(30, 0)], executor=executor)
    assert "missing.wav" in results[0].error
    assert results[1].error is None
    cli("process", "in.wav", "c.wav", "--look", "30")
    assert np.array_equal(read("b.wav"), read("c.wav"))


def test_file_commands_work_without_portaudio():
    hidden = (
        "import ctypes.util as u; find = u.find_library\n"
        "u.find_library = lambda name: None if 'portaudio' in name else find(name)\n"
        "from hearproc.cli import main; main()"
    )

    def run(*arguments):
        return subprocess.run([sys.executable, "-c", hidden, *arguments], capture_output=True, text=True)

    assert run("process", "in.wav", "out.wav").returncode == 0
    if sys.platform == "linux":  # elsewhere, sounddevice brings its own PortAudio
        assert "apt install libportaudio2" in run("live").stderr
