"""`hearproc train`, as a researcher runs it."""

import os
import re
import signal
import subprocess

import numpy as np
import pytest
import soundfile
from engine.test_acoustics import LAYOUTS, responses, write_sofa
from helpers import COMMAND, noise, processor, shell

from hearproc.engine.weights import SHIPPED, fingerprint, read_weights
from hearproc.errors import HearprocError
from hearproc.training.clips import Material, check_files, find_clips, read_clip
from hearproc.training.heads import measured_ears, random_head
from hearproc.training.labels import LONGEST_HOLD_S, Labels, holds_s


def folder_of(path, count, seconds=0.5):
    path.mkdir()
    for number in range(count):
        soundfile.write(path / f"{number}.flac", noise(round(seconds * 16000), 1, number), 16000)
    return path


@pytest.mark.parametrize("count", [1, 40])
def test_what_is_held_back_is_never_trained_on(tmp_path, count):
    material = Material(noise=(folder_of(tmp_path / "noise", count),))
    taught, held = (
        np.concatenate([read_clip(clip) for clip in find_clips(material, held_back=back)["noise"]])
        for back in (False, True)
    )
    runs = [{run.tobytes() for run in np.lib.stride_tricks.sliding_window_view(x, 4)} for x in (taught, held)]
    assert not runs[0] & runs[1]
    assert 0.05 < len(held) / (count * 8000) < 0.2
    assert len(taught) + len(held) == pytest.approx(count * 8000, abs=count + 1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "holds no sound files"),
        (lambda path: path.write_text("no sound"), "0.flac"),
        (lambda path: soundfile.write(path, np.zeros(9000), 16000), "0.flac is silent"),
        (lambda path: soundfile.write(path, noise(50), 16000), "0.flac is silent, or shorter than"),
    ],
)
def test_a_bad_file_is_named_before_any_training(tmp_path, spoil, message):
    spoil(folder_of(tmp_path / "speech", 1) / "0.flac")
    with pytest.raises(HearprocError, match=message):
        check_files(Material(speech=(tmp_path / "speech",)))


def test_a_measured_head_keeps_its_own_cues(tmp_path):
    path = write_sofa(tmp_path / "head.sofa", responses(), **LAYOUTS["plain"])
    microphones, ears = random_head((path,), np.random.default_rng(0), 8)
    given, used = np.fft.rfft(responses()[6], 1024).T[30:130], ears.responses[30:130, 0, 12]
    likeness = abs((given.conj() * used).sum(axis=1)) / np.linalg.norm(given, axis=1) / np.linalg.norm(used, axis=1)
    assert (microphones["channels"], likeness.min() > 0.98) == ([1, 2, 3, 4], True)
    with pytest.raises(HearprocError, match="has 3 receivers"):
        measured_ears(write_sofa(tmp_path / "odd.sofa", responses()[:, :3], **LAYOUTS["plain"]))


def test_a_sentence_is_to_hold_the_focus_for_longer_than_a_word():
    def held_s(spoken_steps):
        scenes = np.outer(np.arange(900) < spoken_steps, [1, 0, 0, 0])
        labels = Labels(*[None] * len(Labels._fields))._replace(scenes=scenes, decided=np.ones(900))
        return np.count_nonzero(holds_s(labels, 0)[spoken_steps:]) * 0.016

    assert held_s(20) < 2.5
    assert held_s(200) == pytest.approx(LONGEST_HOLD_S, abs=0.05)


@pytest.mark.slow
def test_it_trains_from_nothing_survives_a_stop_and_ends_with_a_table(tmp_path):
    pytest.importorskip("jax", reason="needs the extra `train`")
    head = write_sofa(tmp_path / "head.sofa", responses(), **LAYOUTS["plain"])
    out, options = tmp_path / "mine.npz", ["--noise", folder_of(tmp_path / "noise", 2, 3), "--head", head]
    command = [*COMMAND, "train", out, *options, "--start", "nothing", "--minutes", "1", "--test-scenes", "6"]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}

    def steps(line):
        return int(match[1]) if (match := re.search(r"min: step (\d+)", line)) else 0

    def heed_ctrl_c():  # a shell's background job inherits the order to ignore it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment, preexec_fn=heed_ctrl_c) as first:
        done = next(steps(line) for line in first.stderr if steps(line))
        first.send_signal(signal.SIGINT)
        assert "Traceback" not in first.stderr.read()
    stopped = fingerprint(read_weights(out))
    other = shell("train", out, "--start", "nothing")
    assert (other.returncode, "--noise was" in other.stderr, fingerprint(read_weights(out))) == (1, True, stopped)

    second = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    assert next(filter(None, map(steps, second.stderr.splitlines()))) > done
    before, after = map(float, re.search(r"SI-SDR gain, dB +(\S+) +(\S+)", second.stdout).groups())
    assert after > before + 0.3
    assert stopped != fingerprint(read_weights(out)) in second.stderr
    assert processor("default", {"network.weights": str(out)}).process(noise(4000)).any()


@pytest.mark.slow
def test_weights_that_are_there_are_never_written_over(tmp_path):
    pytest.importorskip("jax", reason="needs the extra `train`")
    (tmp_path / "mine.npz").write_text("hours of work")
    result = shell("train", tmp_path / "mine.npz")
    assert (result.returncode, "exists" in result.stderr) == (1, True)
    assert (tmp_path / "mine.npz").read_text() == "hours of work"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--rate 0", "--rate is 0"),
        ("--rate nan", "--rate is nan"),
        ("--keep 1", "--keep is 1"),
        ("--keep 0.5 --start nothing", "random weights"),
    ],
)
def test_a_run_that_could_only_waste_its_time_is_refused(tmp_path, options, message):
    result = shell("train", tmp_path / "mine.npz", *options.split())
    assert (result.returncode, message in result.stderr, list(tmp_path.iterdir())) == (1, True, [])


def test_a_gentle_run_learns_more_slowly_and_keeps_a_share_of_its_start(tmp_path):
    course = pytest.importorskip("hearproc.training.course", reason="needs the extra `train`")
    usual = course.Course(Material(), SHIPPED, 0, 30, tmp_path / "mine.npz")
    gentle, first, learnt = usual._replace(rate_factor=0.5, kept=0.25), {"w": np.array([4.0])}, {"w": np.array([8.0])}
    for moment in (0, 0), (500, 300), (3000, 1700):
        assert 0 < gentle.rate(*moment) == usual.rate(*moment) / 2
    assert [each.result(first, learnt)["w"] for each in (usual, gentle)] == [8, 7]
