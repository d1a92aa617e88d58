"""What is trained is what runs."""

import numpy as np
import pytest
from helpers import db
from scipy.special import expit

import hearproc
from hearproc.dsp.guided.candidates import UNPROCESSED
from hearproc.dsp.guided.sizes import BANDS, JUDGEMENTS, VERDICTS
from hearproc.engine.resolution import grid_of
from hearproc.engine.runs import prepare
from hearproc.engine.schedule import Marks
from hearproc.engine.weights import read_weights

jax = pytest.importorskip("jax", reason="needs the extra `train`")

from hearproc.training.model import forward, no_memories  # noqa: E402
from hearproc.training.output import Controls, render  # noqa: E402
from hearproc.training.pupil import fresh  # noqa: E402
from hearproc.training.recorder import _LEVEL, record  # noqa: E402

STEPS = 125


def trained_output(config, weights, recording, told):
    """In stretches, each going on from what the last one left, as in training."""
    grid, gains_db = (
        grid_of(config, 16000),
        np.array([config.postfilter.floor_db, config.beamformer.interferer_gain_db]),
    )
    controls = Controls(
        *10 ** (gains_db / 20), float(config.beamformer.suppress == "for-speech"), told, config.remote.mix
    )

    @jax.jit
    def stretch(carried, heard, candidates):
        answers, memories = forward(weights, heard, controls.remote_mix, carried[0])
        output, lately = render(
            answers, list(answers.verdicts.transpose(2, 0, 1)), candidates, controls, carried[1], grid
        )
        return (memories, lately), output

    carried, outputs = tuple(fresh(grid, bool(config.remote.channel))), []
    for start in range(0, len(recording.candidates), STEPS):
        carried, output = stretch(carried, *jax.tree.map(lambda x, start=start: x[start:][:STEPS], recording[:2]))
        outputs.append(output)
    return jax.tree.map(lambda *each: np.concatenate(each), *outputs)


@pytest.mark.parametrize(
    ("preset", "overrides", "looks"),
    [
        ("default", {}, []),
        pytest.param("focus", {"postfilter.floor_db": -9}, [], marks=pytest.mark.slow),
        ("quality", {"remote": {"channel": 5, "mix": 0.7}}, [(10, 0)]),
        pytest.param("remote", {}, [], marks=pytest.mark.slow),
    ],
)
def test_the_sound_that_the_loss_judges_is_the_sound_that_is_heard(scene, preset, overrides, looks):
    """Babble alone, then a talker, and a beep over them: the surroundings, the talker and a warning all pass."""
    target = scene.components["target"]
    mix = np.column_stack([scene.mix - scene.components["interferer"], np.roll(target[:, 0], -60)]) / target.std()
    mix = mix[: 3 * STEPS * 256]
    mix[70000:86000, :4] += 3 * np.sin(np.arange(16000)[:, None] * 1.2 + [0, 2, 0.3, 2.3])
    config, weights = hearproc.load_config(preset, overrides), read_weights()
    recording = record(config, weights, mix, Marks(looks=looks), 1)
    output, hop = trained_output(config, weights, recording, len(looks)), config.stft.hop_samples
    heard, judged = recording.output[hop:, 1], output.sound[:-hop]
    for part in np.split(np.arange(90000), 15):
        assert db(judged[part] - heard[part], heard[part]) < -40
    if preset == "default":
        assert (output.calm[:100].min(), output.calm[-100:].max()) == (1, 0)
        assert output.weights[UNPROCESSED][-400:-200].max() > 0.8


def test_the_compiled_network_gives_the_trained_ones_answers(scene):
    mix, config, weights = (
        scene.mix[40000:][: 256 * 12] / scene.mix.std(),
        hearproc.load_config("quality"),
        read_weights(),
    )
    recording, engine = record(config, weights, mix, Marks(), 0), prepare(config, 16000, Marks())
    engine.run(mix * _LEVEL)
    answers, guide = forward(weights, recording.heard, 0, no_memories())[0], engine.chain.guide
    context, verdicts = guide.network.context, guide.network.exit.output.reshape(BANDS, -1)[:, :VERDICTS]
    assert np.log(verdicts) == pytest.approx(np.array(answers.verdicts[-1]), abs=2e-3)  # the post-filter left odds
    assert context.directions.ravel() == pytest.approx(np.array(answers.directions[-1]), abs=2e-3)
    assert expit(context.judgements.ravel()[:JUDGEMENTS]) == pytest.approx(expit(answers.judgements[-1]), abs=2e-3)
    grid, gains = (
        grid_of(config, 16000),
        10 ** (np.array([config.postfilter.floor_db, config.beamformer.interferer_gain_db]) / 20),
    )
    each = list(answers.verdicts.transpose(2, 0, 1))
    output = render(
        answers, each, recording.candidates, Controls(*gains, 1.0, 0.0, 0.0), fresh(grid, False).lately, grid
    )[0]
    assert guide.postfilter.goals == pytest.approx(np.array([x[-1] for x in output.weights]).T, abs=0.01)
