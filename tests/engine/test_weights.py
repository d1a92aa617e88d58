"""Weights of the user's own: chosen by a config, checked, and named in what is stored."""

import json
import shutil
import zipfile

import numpy as np
import pytest
from helpers import cli, db, noise, processor

import hearproc
from hearproc.dsp.guided.postfilter import PRESENCE
from hearproc.engine.core import Engine
from hearproc.engine.programs import Programs
from hearproc.engine.state_file import load_state, snapshot
from hearproc.engine.weights import SHIPPED, fingerprint, read_weights, write_weights
from hearproc.errors import HearprocError
from hearproc.files.recording import Recorder


def deaf(path):
    """Weights that never hear a talker."""
    biases = read_weights()["exit_bias"].copy()
    biases[:, PRESENCE] = -90
    write_weights(read_weights() | {"exit_bias": biases}, path)
    return path


def test_the_shipped_weights_are_small():
    assert SHIPPED.stat().st_size < 2**21


def test_a_config_names_its_weights_from_its_own_folder(scene, tmp_path):
    deaf(tmp_path / "deaf.npz")
    (tmp_path / "mine.yaml").write_text("extends: focus\nnetwork: {weights: deaf.npz}")
    own, usual = (processor(config).process(scene.mix[32000:64000]) for config in (tmp_path / "mine.yaml", "focus"))
    assert db(own, usual) < -10


def test_a_file_that_is_written_again_is_read_again_but_not_under_a_running_engine(tmp_path):
    path = shutil.copy(SHIPPED, tmp_path / "mine.npz")
    engine = Engine(config := hearproc.load_config("default", {"network.weights": str(path)}), 16000)
    deaf(path)
    engine.reset()
    assert fingerprint(engine.weights) == fingerprint(read_weights()) != fingerprint(Engine(config, 16000).weights)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "Cannot read the weights .* No such file"),
        (lambda path: path.write_text("weights"), "no .npz file"),
        (lambda path: path.write_bytes(path.read_bytes()[:90000]), "does not hold the network's weights"),
        (lambda path: np.savez(path, **read_weights() | {"join": np.zeros((3, 3))}), "no finite join of shape"),
        (
            lambda path: np.savez(path, **read_weights() | {"tell_bias": np.full((1, 32), np.nan)}),
            "no finite tell_bias",
        ),
        (lambda path: np.savez(path, **read_weights() | {"tell_bias": np.full((1, 32), 1e30)}), "no finite tell_bias"),
        (lambda path: np.savez(path, **read_weights() | {"entry": np.array([print])}), "does not hold the network's"),
    ],
)
def test_bad_weights_are_refused_by_name(tmp_path, spoil, message):
    spoil(path := deaf(tmp_path / "mine.npz"))
    with pytest.raises(HearprocError, match=message) as error:
        processor("default", {"network.weights": str(path)})
    assert "mine.npz" in str(error.value)


def test_the_wildest_weights_that_are_taken_give_a_finite_sound(tmp_path):
    random = np.random.default_rng(0)
    write_weights({name: random.uniform(-99, 99, x.shape) for name, x in read_weights().items()}, tmp_path / "wild.npz")
    stream = processor("default", {"network.weights": str(tmp_path / "wild.npz")})
    assert db(stream.process(noise(16000)), noise(16000)[:, :2]) < 10


def test_a_state_names_its_weights_and_others_keep_all_but_its_memories(scene, tmp_path):
    stream = processor("default")
    stream.process(scene.mix[32000:48000])
    stream.save_state(tmp_path / "state")
    with zipfile.ZipFile(tmp_path / "state") as archive:
        assert json.loads(archive.read("header.json"))["weights"] == fingerprint(read_weights())
    for path, remembers in (SHIPPED, True), (deaf(tmp_path / "deaf.npz"), False):
        load_state(
            engine := Engine(hearproc.load_config("default", {"network.weights": str(path)}), 16000), tmp_path / "state"
        )
        arrays = snapshot(engine).arrays
        assert (arrays["network_memory"].any(), arrays["noise_covariance"].any()) == (remembers, True)


def test_a_replay_with_other_weights_names_both(tmp_path):
    path = shutil.copy(SHIPPED, tmp_path / "mine.npz")
    programs = Programs({"a": Engine(hearproc.load_config("default", {"network.weights": str(path)}), 16000)})
    recorder, sound = Recorder(tmp_path / "run", programs), noise(4000)
    recorder.add(np.hstack([sound, programs.run(sound)]), [])
    recorder.close()
    names = fingerprint(read_weights()), fingerprint(read_weights(deaf(path)))
    with pytest.warns(hearproc.HearprocWarning) as said:
        cli("process", tmp_path / "run", tmp_path / "replayed.wav")
    assert "weights {}, and is replayed with {}".format(*names) in str(said[0].message)
