"""The preset `paper` itself, with its 56 coefficients, against the equations on reverberant speech."""

import literal
import numpy as np
import pytest
from helpers import MARKS, db, noise

import hearproc
from hearproc.dsp.machine.arrays import complex_bins, real_bins
from hearproc.dsp.paper.beamformer import START_WEIGHT
from hearproc.engine.runs import prepare
from hearproc.evaluation.scene import Scene

BINS, SAMPLES, FIRST = np.arange(6, 220, 12), 8 * 16000, 125  # bins are independent, so some stand for all
SETTINGS = {"length": 16, "delay": 3, "p": 0.5, "beta": 0.1, "periods": [range(62), range(62, FIRST)]}
ADAPTIVE = SETTINGS | {"gamma": np.exp(-0.016 / 0.45), "start_weight": START_WEIGHT}


@pytest.fixture(params=["simulated", "office"])
def speech(request):
    if request.param == "office":
        return Scene(request.getfixturevalue("shared") / "scenes" / "office")
    return request.getfixturevalue("scene")


def spectra(sound):
    return literal.stft(sound[:SAMPLES].astype(np.float32), 512)[:, BINS]


def kernel_output(mix, **settings):
    config = hearproc.load_config("paper", {"beamformer": settings})
    engine, output = prepare(config, 16000, MARKS, blocks=lambda: [mix[:SAMPLES]]), []
    for block in mix[:SAMPLES].reshape(-1, 256, 4):
        engine.run(block)
        output.append(complex_bins(engine.chain.frames.ears, engine.bins)[BINS])
    return np.array(output)


def test_the_listed_departures_are_all_that_there_are(speech):
    expected = literal.wblcmp(spectra(speech.mix), **ADAPTIVE, departing=True)[0][FIRST:]
    errors = [
        db(got - want, want)
        for got, want in zip(kernel_output(speech.mix)[FIRST:].swapaxes(0, 1), expected.swapaxes(0, 1), strict=True)
    ]
    assert max(errors) < -40
    assert np.median(errors) < -80


def test_the_departures_cost_nothing(speech):
    """They change the samples, where two sources are nearly tied for the principal eigenvector, but not the score."""
    reference, exact = spectra(speech.reference)[FIRST:], literal.wblcmp(spectra(speech.mix), **ADAPTIVE)[0][FIRST:]
    got = kernel_output(speech.mix)[FIRST:]
    assert db(got - reference, reference) < db(exact - reference, reference) + 0.2
    assert db(got - exact, exact) < -5


@pytest.mark.parametrize("iterations", [1, 3])
def test_the_non_adaptive_mode_equals_the_equations(speech, iterations):
    expected = literal.non_adaptive(spectra(speech.mix), **SETTINGS, iterations=iterations)
    got = kernel_output(speech.mix, mode="non-adaptive", iterations=iterations)
    assert db(got - expected, expected) < -80


def test_the_starting_identity_is_worth_under_a_frame():
    """The first frame fills 4 of the 56 entries, so ten times its mean power is 0.7 times a full frame's."""
    engine = prepare(hearproc.load_config("paper", {"beamformer": {"p": 2, "time_constant_s": 1000}}), 16000, MARKS)
    engine.run(noise(256))
    frame_power = (abs(complex_bins(engine.chain.frames.microphones, engine.bins)) ** 2).mean(axis=1)
    identity = 1 / real_bins(engine.chain.beamformer.wpe.diagonal, engine.bins)[:, 0]
    assert identity / frame_power == pytest.approx(10 * 4 / 56, rel=1e-3)
