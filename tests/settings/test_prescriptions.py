"""The rules against other implementations, and tables that are stated for speech."""

import numpy as np
import pytest
from ears import HEADROOM, speech_noise, thirds_db

import hearproc
from hearproc.dsp.path.fitting_bands import band_edges_hz
from hearproc.evaluation.tone_check import FREQUENCIES_HZ, verify
from hearproc.settings.audiogram import read_audiogram
from hearproc.settings.standards import STANDARD_AUDIOGRAMS
from hearproc.settings.targets import prescribed, tone_gains_db

HZ = [250, 500, 1000, 2000, 3000, 4000, 6000, 8000]
_random = np.random.default_rng(1)
CLARITY_LIKE = np.clip(
    5 * np.round(_random.uniform(1, 9, (12, 1)) + np.cumsum(_random.normal(1.2, 1.5, (12, 8)), 1)), 0, 110
)
AUDIOGRAMS = [
    *STANDARD_AUDIOGRAMS,
    *({"frequencies_hz": HZ, "left_db_hl": list(a), "right_db_hl": list(b)} for a, b in CLARITY_LIKE.reshape(6, 2, 8)),
]


def fitted(audiogram, rule, **more):
    return hearproc.load_config("unprocessed", {"fitting": {"audiogram": audiogram, "rule": rule, **more}, **HEADROOM})


def flat(loss):
    return {"frequencies_hz": [250, 8000], "left_db_hl": [loss] * 2, "right_db_hl": [loss] * 2}


def their_ears(audiogram):
    theirs = pytest.importorskip("clarity.utils.audiogram")
    sides = audiogram.left_db_hl, audiogram.right_db_hl
    return [theirs.Audiogram(np.array(side), np.array(audiogram.frequencies_hz)) for side in sides]


@pytest.mark.parametrize(
    ("audiogram", "gains"),
    [
        (flat(50), [6, 15, 24, 22, 21]),
        (flat(80), [23.8, 32.8, 41.8, 39.8, 38.8]),
        (flat(110), [54.6, 59.6, 61.6, 53.6, 52.6]),
        ("N7", [42.48, 50.03, 57.13, 50.13, 49.13]),
    ],
)
def test_tones_get_the_nal_rp_gains(audiogram, gains):
    """The last two have the corrections for a profound loss at 2 kHz, as openMHA tabulates them."""
    result, at = verify(fitted(audiogram, "nal-rp"), (40,)), np.isin(FREQUENCIES_HZ, [250, 500, 1000, 2000, 4000])
    assert result.prescribed_db[0, 0, at] == pytest.approx(gains, abs=0.01)
    assert abs(result.measured_db - result.prescribed_db).max() < 1.5


@pytest.mark.parametrize("audiogram", AUDIOGRAMS)
def test_nal_rp_is_claritys_short_of_a_profound_loss(audiogram):
    config, hz = fitted(audiogram, "nal-rp"), np.array([250, 500, 1000, 2000, 4000, 6000])
    for ours, ear in zip(tone_gains_db(config, (65,), hz)[:, 0], their_ears(config.fitting.audiogram), strict=True):
        from clarity.enhancer.nalr import NALR

        response = np.fft.rfft(NALR(1000, 16000).build(ear.resample(hz))[0], 16000)
        compared = hz == 1000 if ear.resample(hz).levels[3] >= 95 else hz > 0
        assert ours[compared] == pytest.approx(
            20 * np.log10(abs(response[hz]))[compared], abs=0.75
        )  # its filter rounds the corners


@pytest.mark.parametrize("audiogram", AUDIOGRAMS)
def test_camfit_is_claritys_in_the_same_bands(audiogram):
    config, levels = fitted(audiogram, "camfit"), np.arange(45, 96, 10)
    ears, (centres, ours) = their_ears(config.fitting.audiogram), prescribed(config)
    from clarity.enhancer.gha.gainrule_camfit import gainrule_camfit_compr

    for band in np.flatnonzero((centres >= 250) & (centres <= 6000)):
        low, high = np.minimum(band_edges_hz(centres, 512)[:, band], 8000)
        model = {"frequencies": [centres[band], 9000], "edge_frequencies": [low, high, 10000], "levels": levels}
        theirs = gainrule_camfit_compr(*ears, model, max_output_level=100)[0][:, 0].T
        assert ours[:, band, levels] == pytest.approx(theirs, abs=0.3)


@pytest.mark.parametrize(("more", "ceiling"), [({}, 100), ({"fitting.camfit_ceiling_db_spl": 115}, 115)])
def test_camfit_asks_no_band_for_more_than_its_ceiling(more, ceiling):
    gains = prescribed(hearproc.load_config("default", {"fitting.rule": "camfit"} | more, listener="N6"))[1]
    assert (gains + np.arange(141))[..., :120].max() == pytest.approx(ceiling, abs=0.01)


@pytest.mark.parametrize("key", ["table", "outputs"])
def test_targets_for_speech_are_met_by_speech_shaped_noise(key):
    hz, gains = (
        [250, 500, 1000, 2000, 4000, 6300],
        np.array([[8, 14, 22, 32, 36, 33], [5, 9, 15, 23, 26, 24], [1, 3, 7, 13, 15, 14]]),
    )
    if key == "table":
        given = {"levels_of": "speech", "left_db": gains.tolist(), "right_db": gains.tolist()}
    else:  # speech of 70 dB SPL has these third octaves in the field, and the open ear adds to them
        unaided = (
            np.array([60.3, 62.1, 53.7, 48.7, 45.6, 44.3])
            + np.array([0.7, 1.7, 3.2, 11.1, 13.45, 7.55])
            + np.array([[-20], [-5], [10]])
        )
        given = dict.fromkeys(("left_db_spl", "right_db_spl"), (unaided + gains).tolist())
    config = fitted(None, key, **{key: {"frequencies_hz": hz, "levels_db_spl": [50, 65, 80], **given}})
    for level, row in zip((50, 65, 80), gains, strict=True):
        sound = speech_noise(level, 32000)
        output = hearproc.Processor(config, 32000).process(sound)
        assert thirds_db(output, 32000, hz)[0] - thirds_db(sound, 32000, hz)[0] == pytest.approx(row, abs=1.5)


def test_gain_rolls_off_above_the_last_frequency_unless_it_is_held():
    table = {"frequencies_hz": [500, 3000], "levels_db_spl": [65], "left_db": [[20, 20]], "right_db": [[20, 20]]}
    rolled, held = (fitted(None, "table", table=table, **more) for more in ({}, {"above": "hold"}))
    assert verify(rolled, (50,)).measured_db[0, 0, -3:] == pytest.approx([20, 17.5, 0], abs=1)
    assert verify(held, (50,)).measured_db[0, 0, -3:] == pytest.approx([20, 20, 20], abs=0.1)


def test_a_standard_audiogram_can_be_named():
    assert read_audiogram("s2").right_db_hl == (20, 20, 20, 22.5, 25, 35, 55, 75, 95, 95)
    assert (
        hearproc.load_config(listener="N3").fitting
        == hearproc.load_config("default", {"fitting.audiogram": "n3"}).fitting
    )
    with pytest.raises(hearproc.HearprocError, match="N8 is neither a file nor a standard audiogram"):
        read_audiogram("N8")


def test_gains_are_refused_as_outputs():
    rows = [[30, 35], [20, 25]]
    with pytest.raises(hearproc.HearprocError, match="seems to hold gains"):
        fitted(
            None,
            "outputs",
            outputs={
                "frequencies_hz": [500, 2000],
                "levels_db_spl": [50, 80],
                "left_db_spl": rows,
                "right_db_spl": rows,
            },
        )
