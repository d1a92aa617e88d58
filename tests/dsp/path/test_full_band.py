"""The sound above 8 kHz, and the fitting's distortion."""

import numpy as np
import pytest
import soundfile
from helpers import db, noise, processor, tone
from scipy.signal import butter, fftconvolve, resample_poly, sosfiltfilt, welch

import hearproc
from hearproc.evaluation.metrics import both_ears, intelligibility
from hearproc.evaluation.tone_check import verify

STEEP = {"frequencies_hz": [250, 500, 1000, 2000, 8000], "left_db_hl": [10, 10, 70, 80, 80], "right_db_hl": [20] * 5}


def through(stream, sound):
    return stream.process(np.pad(sound, ((0, stream.latency_samples), (0, 0))))[stream.latency_samples :]


@pytest.mark.parametrize(("rate", "top_hz"), [(32000, 15900), (44100, 16000), (48000, 23000), (96000, 16000)])
def test_with_the_beamformer_off_the_band_is_flat_and_in_phase(rate, top_hz):
    x = noise(2 * rate)
    y = through(processor("unprocessed", rate=rate), x)
    (frequencies, wanted), (_, error) = (welch(each, rate, nperseg=2048, axis=0) for each in (x[:, :2], y - x[:, :2]))
    assert (error / wanted)[frequencies <= top_hz].max() < 10**-2.5  # within 0.5 dB


def test_the_upper_band_is_fitted_and_limited():
    table = {"frequencies_hz": [4000, 10000], "levels_db_spl": [65], "left_db": [[0, 20]], "right_db": [[0, 6]]}
    fitted = {"fitting.rule": "table", "fitting.table": table, "output.ceiling_dbfs": -6}
    quiet, loud = (tone(11000, 0.5, amplitude, 48000) for amplitude in (0.01, 0.3))
    y = through(processor("unprocessed", fitted, 48000), quiet)[12000:-2000]
    assert [db(y[:, ear], quiet[12000:-2000, 0]) for ear in (0, 1)] == pytest.approx([20, 6], abs=0.5)
    assert 0.49 < abs(through(processor("unprocessed", fitted, 48000), loud)).max() <= 10 ** (-6 / 20)


@pytest.mark.parametrize("rate", [16000, 48000])
@pytest.mark.parametrize("rule", ["nal-r", "fig6"])
def test_a_steep_fitting_does_not_distort(rule, rate):
    config = hearproc.load_config("default", {"fitting.rule": rule, "fitting.audiogram": STEEP})
    assert verify(config, (40,), rate).distortion_db.max() < -35


def looking(rate):
    stream = processor("default", rate=rate)
    stream.look(0)
    return stream


@pytest.mark.parametrize("competitor", [False, True])
def test_the_upper_band_keeps_the_talker_and_loses_the_rest(shared, competitor):
    folder = shared / "data" / "fullband"

    def heard(talkers, azimuth):
        speech = np.concatenate([soundfile.read(folder / f"{name}.flac")[0] for name in talkers])[:672000, None]
        response = soundfile.read(folder / f"office_az_{azimuth}.wav")[0]
        early = response[: abs(response[:, 0]).argmax() + 2400, :2]
        return [fftconvolve(speech, each, axes=0)[:672000] for each in (response, early)]

    def upper(sound):
        return sosfiltfilt(butter(8, (8000, 12000), "bandpass", fs=48000, output="sos"), sound[96000:, :2], axis=0)

    (target, reference), (talker, _) = heard(["f1", "m1"], 0), heard(["m2", "f2"], 90)
    rest = talker / talker.std() if competitor else noise(len(target), level=0.3)
    target, reference, rest = 0.02 * target / target.std(), 0.02 * reference / target.std(), 0.02 * rest
    # With the rest inverted once, the sum holds what became of the target, and the difference the rest.
    output, twin = (through(looking(48000), target + sign * rest) for sign in (1, -1))
    assert abs(db(upper(output + twin) / 2, upper(target))) < 3
    assert db(upper(output - twin) / 2, upper(rest)) < -6

    reference, output, mix = (resample_poly(x, 1, 3) for x in (reference, output, target + rest))
    scores = [both_ears(intelligibility, reference, x) for x in (output, through(looking(16000), mix))]
    assert scores[0] == pytest.approx(scores[1], abs=0.005)
