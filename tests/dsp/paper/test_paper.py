"""The compiled beamformer against the paper's equations and against nara_wpe."""

from itertools import pairwise

import literal
import numpy as np
import pytest
from helpers import MARKS, db, noise, processor
from nara_wpe.wpe import build_y_tilde, get_correlations_v6, perform_filter_operation_v5
from scipy.signal import fftconvolve

import hearproc
from hearproc.dsp.machine.arrays import complex_bins
from hearproc.dsp.paper.beamformer import START_WEIGHT
from hearproc.engine.runs import enhance_array, prepare
from hearproc.engine.schedule import Marks
from hearproc.evaluation.scoring import score

pytestmark = pytest.mark.filterwarnings("ignore:.*too short to calibrate")

FRAME, HOP, PERIOD_FRAMES, TIME_CONSTANT_S = 64, 32, 80, 0.2
GAMMA = np.exp(-HOP / 16000 / TIME_CONSTANT_S)


def small_config(microphones, p, length=4, delay=2, **more):
    settings = {"p": p, "filter_length": length, "prediction_delay": delay, "time_constant_s": TIME_CONSTANT_S}
    return hearproc.load_config(
        "paper",
        {
            "microphones.channels": list(range(1, microphones + 1)),
            "stft": {"frame_samples": FRAME, "hop_samples": HOP},
            "beamformer": settings | {"tap_spacing_samples": HOP} | more,
        },
    )


def small_scene(microphones, interferers, target_frames=500):
    """Sources from well-separated directions, each with a short tail, in white noise."""
    random, period = np.random.default_rng(1), PERIOD_FRAMES * HOP
    length = (interferers + 1) * period + target_frames * HOP
    directions = np.linalg.qr(random.standard_normal((microphones, microphones)))[0]
    mix = noise(length, microphones, level=0.002)
    for j in range(interferers + 1):
        dry = random.standard_normal(length) * (0.02 if j else 0.06)
        dry[: (j or interferers + 1) * period] = 0
        if j:
            dry[(j + 1) * period : (interferers + 1) * period] = 0
        response = 0.004 * random.standard_normal((130, microphones))
        response[0] = directions[j]
        mix += fftconvolve(dry[:, None], response, axes=0)[:length]
    edges_s = np.arange(interferers + 2) * period / 16000
    marks = Marks((0, edges_s[1]), list(pairwise(edges_s[1:])))
    return mix, marks, [range(k * PERIOD_FRAMES, (k + 1) * PERIOD_FRAMES) for k in range(interferers + 1)]


def literal_run(mix, periods, p):
    return literal.wblcmp(
        literal.stft(mix, FRAME),
        length=4,
        delay=2,
        gamma=GAMMA,
        p=p,
        beta=0.1,
        periods=periods,
        start_weight=START_WEIGHT,
    )


@pytest.mark.parametrize(
    ("microphones", "interferers", "p"), [(2, 0, 0.5), (4, 0, 0), (4, 1, 0.5), (4, 2, 1), (6, 1, 2), (8, 3, 0.5)]
)
def test_output_equals_the_papers_equations(microphones, interferers, p):
    mix, marks, periods = small_scene(microphones, interferers)
    config = small_config(microphones, p)
    expected = literal.istft(literal_run(mix, periods, p)[0])
    got = enhance_array(config, mix, marks)[: len(expected)]
    # Two power iterations a frame find the eigenvector only once the target stands out, and that start fades with γ.
    settled = slice(-100 * HOP, None)
    assert db(got[settled] - expected[settled], expected[settled]) < -60
    assert db(got[settled] - mix[: len(got)][settled, :2], got[settled]) > -30


@pytest.mark.parametrize(("microphones", "interferers", "p"), [(2, 0, 1), (4, 1, 0.5), (4, 2, 0), (8, 6, 2)])
def test_constraints_are_met(microphones, interferers, p):
    mix, marks, _ = small_scene(microphones, interferers, 100)
    engine = prepare(small_config(microphones, p), 16000, marks)
    engine.run(mix)
    filters = complex_bins(engine.chain.beamformer.lcmp.filters, engine.bins)
    rtfs = complex_bins(engine.chain.beamformer.calibration.rtfs, engine.bins)[:, : interferers + 1]
    scaling = np.array([1] + [0.1] * interferers)[:, None]
    assert abs(rtfs @ filters.conj().mT - scaling * rtfs[..., :2]).max() < 1e-3


@pytest.mark.parametrize("p", [0.5, 2])
def test_wpe_agrees_with_nara_wpe_given_the_same_weights(p):
    mix, marks, periods = small_scene(4, 1, 900)
    config = small_config(4, p)
    engine = prepare(config, 16000, marks)
    engine.run(mix)
    weights = literal_run(mix, periods, p)[2]
    weights *= GAMMA ** np.arange(len(weights))[::-1, None]
    y = literal.stft(mix, FRAME).transpose(1, 2, 0)
    delayed = build_y_tilde(y, taps=2, delay=2)
    correlation, cross = get_correlations_v6(y, delayed, weights.T)
    expected = perform_filter_operation_v5(y, delayed, np.linalg.solve(correlation, cross))[..., -1]
    assert db(complex_bins(engine.chain.frames.dereverberated, engine.bins) - expected, expected) < -60
    assert db(y[..., -1] - expected, expected) > -30


@pytest.mark.parametrize(("mode", "delay"), [("guided", 1), ("guided", 3), ("calibrated", 1)])
def test_at_low_delay_every_hop_gets_the_whole_convolutional_filter(scene, mode, delay):
    """Though each bin's reverberation is predicted for eight hops at once."""
    settings = {"mode": mode, "prediction_delay": delay}
    engine = prepare(hearproc.load_config("default", {"beamformer": settings}), 16000, Marks())
    frames, spectra, size = engine.chain.frames, [], len(engine.chain.beamformer.wpe.stacked)
    columns, rows = np.tril_indices(size, -1)
    for hop, block in enumerate(scene.mix[32000:40000].reshape(-1, 32, 4)):
        engine.run(block)
        spectra.append(complex_bins(frames.microphones, engine.bins))
        if hop >= 242:
            upper = np.tile(np.eye(size, dtype=complex), (engine.bins, 1, 1))
            upper[:, rows, columns] = complex_bins(engine.chain.beamformer.wpe.upper, engine.bins)
            stacked = np.hstack([spectra[hop - 8 * lag] for lag in (*range(delay, 16), 0)])
            expected = np.linalg.solve(upper[:, -4:, -4:].conj().mT, upper[:, :, -4:].conj().mT @ stacked[..., None])
            assert db(complex_bins(frames.dereverberated, engine.bins) - expected[..., 0], expected) < -60
            assert db(spectra[hop] - expected[..., 0], expected) > -40


def test_front_microphones_pass_until_the_last_period_ends(scene):
    output = enhance_array(hearproc.load_config("paper"), scene.mix[:64000], Marks((0, 0.5), [(1.5, 2)]))
    assert db(output[:31000] - scene.mix[:31000, :2], output[:31000]) < -100
    assert db(output[33000:] - scene.mix[33000:64000, :2], output[33000:]) > -3


def test_a_time_constant_too_short_for_the_filter_warns(recwarn):
    processor("paper")
    assert not recwarn
    with pytest.warns(hearproc.HearprocWarning, match="56 coefficients .* 9 frames"):
        processor("paper", {"beamformer.time_constant_s": 0.15})


def test_non_adaptive_mode_gains_and_is_one_fixed_filter(scene):
    config = hearproc.load_config("paper", {"beamformer.mode": "non-adaptive", "beamformer.iterations": 2})
    output = enhance_array(config, scene.mix, MARKS)
    assert score(scene, output)["stoi"] > 0.1
    engine = prepare(config, 16000, MARKS, blocks=lambda: [scene.mix[:64000]])
    first, second = (engine.run(scene.mix[:16384]) for _ in range(2))
    assert np.array_equal(first[8000:], second[8000:])
    with pytest.raises(hearproc.HearprocError, match="cannot stream"):
        hearproc.Processor(config)
