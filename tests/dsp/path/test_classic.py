"""The baseline: adaptive differential microphones and a coherence filter."""

import numpy as np
import pytest
from helpers import db, noise, processor
from scipy.signal import butter, lfilter

import hearproc
from hearproc.dsp.guided.head import steering_vectors
from hearproc.engine.acoustics import head_of
from hearproc.engine.schedule import Marks
from hearproc.evaluation.components import trace
from hearproc.evaluation.scoring import score


def plane_wave(azimuth_deg):
    hz = np.fft.rfftfreq(16000, 1 / 16000)
    spectrum = np.fft.rfft(noise(16000, 1), axis=0) * ((hz > 1000) & (hz < 4000))[:, None]
    return np.fft.irfft(spectrum * steering_vectors(head_of(hearproc.load_config()), hz, [azimuth_deg])[:, 0], axis=0)


def gain_db(preset, sound, ear=1):
    return db(processor(preset).process(sound)[8000:, ear], sound[8000:, ear])


def test_the_null_turns_to_a_noise_behind_and_not_to_a_talker_in_front():
    assert gain_db("classic", plane_wave(125)) < gain_db("cardioid", plane_wave(125)) - 8
    assert abs(gain_db("classic", plane_wave(0))) < 0.5
    assert gain_db("classic", plane_wave(50)) > -7


def test_in_wind_it_is_no_louder_than_one_microphone():
    wind = lfilter(*butter(2, 300, fs=16000), noise(16000), axis=0)
    assert gain_db("cardioid", wind) > 10
    assert gain_db("classic", wind) < -2


def test_it_beats_the_fixed_pairs_at_the_same_delay_and_its_components_add_up(scene):
    classic, cardioid = (trace(scene, hearproc.load_config(name), Marks()) for name in ("classic", "cardioid"))
    assert classic.latency_samples == cardioid.latency_samples == 64
    assert score(scene, classic.outputs["mix"])["stoi"] > score(scene, cardioid.outputs["mix"])["stoi"] + 0.02
    assert sum(classic.outputs[name] for name in scene.components) == pytest.approx(classic.outputs["mix"], abs=1e-4)


def test_its_state_goes_on_bit_for_bit(scene, tmp_path):
    first, second = processor("classic"), processor("classic")
    first.process(scene.mix[:20001])
    first.save_state(tmp_path / "state")
    second.load_state(tmp_path / "state")
    assert np.array_equal(first.process(scene.mix[20001:30000]), second.process(scene.mix[20001:30000]))
