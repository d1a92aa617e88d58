"""Recordings and states that come from someone else."""

import json
import os
import subprocess
import zipfile

import pytest
import soundfile
from helpers import COMMAND, noise, processor, shell

import hearproc


@pytest.fixture
def recording(tmp_path):
    """Only its second program has a stage."""
    config, folder = hearproc.load_config("unprocessed").model_dump(mode="json"), tmp_path / "theirs"
    header = {"format": "hearproc recording", "version": 2, "programs": ["a", "b"], "main": 0}
    folder.mkdir()
    (folder / "config.yaml").write_text(json.dumps(config))
    (folder / "program-1.yaml").write_text(json.dumps(config | {"stages": [{"source": "extra.py", "python": True}]}))
    (folder / "extra.py").write_text("open('ran', 'w').close()\ndef process(spectrum, state, parameters): pass\n")
    (folder / "events.jsonl").write_text(json.dumps(header) + "\n")
    soundfile.write(folder / "input.wav", noise(800), 16000)
    return folder


def test_a_script_is_told_which_code_a_recording_runs(recording, tmp_path):
    done = shell("process", recording, "out.wav", cwd=tmp_path, stdin=subprocess.DEVNULL)
    assert (done.returncode, (tmp_path / "ran").exists()) == (0, True)
    assert str(recording / "extra.py") in done.stderr


@pytest.mark.parametrize(("typed", "flags", "runs"), [(b"\n", [], False), (b"y\n", [], True), (b"", ["--trust"], True)])
def test_a_terminal_is_asked_first(recording, tmp_path, typed, flags, runs):
    ours, theirs = pytest.importorskip("pty").openpty()
    os.write(ours, typed)
    command = [*COMMAND, "process", recording, "out.wav", *flags]
    status = subprocess.run(command, cwd=tmp_path, stdin=theirs, stderr=theirs, timeout=100).returncode
    assert ((tmp_path / "ran").exists(), status) == (runs, not runs)


def test_a_compressed_state_is_refused(tmp_path):
    processor("unprocessed").save_state(tmp_path / "plain")
    with zipfile.ZipFile(tmp_path / "plain") as old, zipfile.ZipFile(tmp_path / "packed", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name), zipfile.ZIP_BZIP2 if name.endswith("ring.npy") else zipfile.ZIP_STORED)
    with pytest.raises(hearproc.HearprocError, match="is compressed"):
        processor("unprocessed").load_state(tmp_path / "packed")
