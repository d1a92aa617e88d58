"""`hearproc measure` gives back a planted response, and refuses a take that would not."""

import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
from helpers import cli, noise, processor
from jack_rig import PERIOD, RATE
from scipy.signal import fftconvolve

import hearproc
from hearproc.dsp.guided.head import steering_vectors
from hearproc.engine.acoustics import head_of
from hearproc.engine.wiring.sweep import TAIL_S, BadTake, make_sweep, response_of
from hearproc.errors import HearprocError
from hearproc.files.measured import Measured
from hearproc.settings.sofa import SofaFile

CONFIG = hearproc.load_config()
SWEEP = make_sweep(RATE, 4, -26)


def planted(azimuth_deg):
    """A sphere, and a wall's echo."""
    frequencies_hz = np.fft.rfftfreq(1024, 1 / RATE)
    spectra = steering_vectors(head_of(CONFIG), np.minimum(frequencies_hz, 9000), np.array([float(azimuth_deg)]))[:, 0]
    late = np.exp(-2j * np.pi * frequencies_hz / RATE)[:, None]
    spectra *= (late**200 + 0.3 * late**700) / (1 + (frequencies_hz[:, None] / 11000) ** 16)
    return np.fft.irfft(spectra, axis=0)


def take_of(response, snr_db=30, sweep=SWEEP):
    heard = fftconvolve(np.pad(sweep, (300, round(TAIL_S * RATE)))[:, None], response, axes=0)
    return heard + noise(len(heard), level=heard[: len(sweep)].std() * 10 ** (-snr_db / 20))


def assert_is(found, response):
    frequencies_hz = np.fft.rfftfreq(RATE, 1 / RATE)
    band = (frequencies_hz >= 200) & (frequencies_hz <= 8000)
    ratios = (np.fft.rfft(found, RATE, axis=0) / np.fft.rfft(response, RATE, axis=0))[band]
    assert abs(20 * np.log10(abs(ratios))).max() < 1
    radians = 2 * np.pi * frequencies_hz[band] / RATE
    assert abs(radians @ np.angle(ratios / ratios[:, :1]) / (radians @ radians)).max() < 0.1


@contextmanager
def room(rig, plant):
    """The product's first output reaches its inputs through `plant["response"]`, with noise 30 dB under the sweep."""
    random, pending = np.random.default_rng(0), np.zeros((2 * PERIOD, 4))
    level = SWEEP.std() * np.linalg.norm(planted(0)[:, 0]) * 10 ** (-30 / 20)
    with rig.client() as client:
        speaker = client.inports.register("speaker")
        microphones = [client.outports.register(f"microphone_{k}") for k in range(4)]

        @client.set_process_callback
        def pass_on(_):
            pending[:-1] += fftconvolve(speaker.get_array()[:, None], plant["response"], axes=0)
            for port, sound in zip(
                microphones, (pending[:PERIOD] + random.normal(0, level, (PERIOD, 4))).T, strict=True
            ):
                port.get_array()[:] = sound.clip(-1, 1)
            pending[:PERIOD], pending[PERIOD:] = pending[PERIOD:], 0

        client.activate()
        inputs, outputs = rig.product_ports(client)
        for source, destination in zip([outputs[0], *microphones], [speaker, *inputs], strict=True):
            client.connect(source.name, destination.name)
        yield


@pytest.mark.slow
def test_on_jack_it_asks_for_each_direction_repeats_a_clipped_take_and_recovers_what_was_planted(rig, tmp_path):
    product, plant = rig.start("measure", tmp_path / "own.sofa", "--step", 90, stdin=subprocess.PIPE), {}

    def answer(response):
        said = [product.stderr.readline()]
        while said[-1] and "press Enter" not in said[-1]:
            said.append(product.stderr.readline())
        plant["response"] = response
        print(file=product.stdin, flush=True)
        return "".join(said)

    plant["response"] = planted(0)
    with room(rig, plant):
        assert "straight ahead" in answer(100 * planted(0))
        assert "clipped" in answer(planted(0))
        assert "90° to the right" in answer(planted(90))
        assert "Nobody pressed Enter" in product.communicate(timeout=60)[1]
    for azimuth_deg in 0, 90:
        found = SofaFile(tmp_path / "own.sofa", ()).nearest(azimuth_deg, 1.5, RATE)
        assert found.error_deg < 1e-3
        assert_is(found.response, planted(azimuth_deg))
    assert "straight behind" in rig.run("measure", tmp_path / "own.sofa", "--step", 90)[2]


def test_an_xrun_that_lost_nothing_spoils_no_take():
    assert_is(response_of(take_of(planted(90)), SWEEP, RATE, CONFIG.microphones, xrun=True)[0], planted(90))


def test_the_file_steers_a_config_and_makes_scenes(tmp_path):
    path, sweep = tmp_path / "own.sofa", make_sweep(RATE, 0.5, -26)
    for azimuth_deg in range(-180, 180, 45):
        response = response_of(take_of(planted(azimuth_deg), 40, sweep), sweep, RATE, CONFIG.microphones)[0]
        Measured(path, CONFIG.microphones, RATE, 1.5).add(azimuth_deg, response)
    own, sphere = (processor("fixed", each) for each in ({"microphones.sofa": str(path)}, {}))
    sound = fftconvolve(noise(RATE, 1), planted(0), axes=0)[::3]
    assert np.corrcoef(own.process(sound)[:, 0], sphere.process(sound)[:, 0])[0, 1] > 0.95
    cli("simulate", "demo", tmp_path / "scene", "--set", f"sofa={path}", "--set", "snr_db=null")
    assert (tmp_path / "scene" / "mix.flac").exists()


def test_the_response_is_that_after_the_configs_corrections():
    wiring = {"channels": [2, 1, 3, 4], "inverted": [3], "trims_db": [0, 0, 0, 6.0206], "delays_ms": [1, 1, 1, 0]}
    take = take_of(planted(45))[:, [1, 0, 2, 3]] * [1, 1, -1, 0.5]
    take[:, 3] = np.roll(take[:, 3], 48)
    assert_is(
        response_of(take, SWEEP, RATE, hearproc.load_config("default", {"microphones": wiring}).microphones)[0],
        planted(45),
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda take: (30 * take).clip(-1, 1), "Input 1 clipped"),
        (lambda take: take_of(planted(0), 8), "too noisy"),
        (lambda take: take * [1, 1, 0, 1] + noise(len(take), level=1e-4), "input 3"),
        (lambda take: np.delete(take, slice(3 * RATE, 3 * RATE + 64), axis=0), "dropped samples"),
        (lambda take: noise(len(take)), "not heard"),
        (lambda take: 0 * take, "not heard"),
    ],
)
def test_a_bad_take_is_refused(spoil, message):
    with pytest.raises(BadTake, match=message):
        response_of(spoil(take_of(planted(0))), SWEEP, RATE, CONFIG.microphones, xrun=True)


def test_it_writes_over_no_other_file_and_mixes_no_two_set_ups(tmp_path):
    (path := tmp_path / "own.sofa").write_text("precious")
    with pytest.raises(HearprocError, match="left as it is"):
        Measured(path, CONFIG.microphones, RATE, 1.5)
    Measured(path := tmp_path / "new.sofa", CONFIG.microphones, RATE, 1.5).add(0, planted(0))
    with pytest.raises(HearprocError, match=r"at 48000 Hz.* at 44100 Hz"):
        Measured(path, CONFIG.microphones, 44100, 1.5)
