"""The network that is trained is the one that runs."""

import numpy as np
import pytest
from kernels import call
from scipy.special import expit

from hearproc.dsp.guided.bands import BANDS
from hearproc.dsp.guided.network import DIRECTIONS, FEATURES, SPANS, VERDICTS, infer, make_network
from hearproc.dsp.guided.postfilter import make_postfilter, weigh_candidates
from hearproc.dsp.machine.lanes import LANES
from hearproc.engine.weights import SHIPPED, read_weights
from hearproc.errors import HearprocError

random = np.random.default_rng(0)


def channels(values):
    """The network has channels in its lanes, where `call` expects bins."""
    return values.reshape(len(values), -1, LANES).swapaxes(1, 2).reshape(len(values) * LANES, -1)


def test_the_compiled_network_equals_the_trained_one():
    pytest.importorskip("jax", reason="needs the extra `train`")
    from tools.training.model import MEMORY_SHAPES, forward

    weights, steps = read_weights(), 12
    features, evidence = (
        random.normal(0, 0.6, (steps, 1, BANDS, FEATURES)),
        random.normal(0, 1, (steps, 1, SPANS, DIRECTIONS)),
    )
    prior, pitch = random.random((steps, 1, DIRECTIONS)), random.random((steps, 1, LANES))
    memories = tuple(np.zeros((1, *shape)) for shape in MEMORY_SHAPES)
    verdicts, directions, scenes, _ = forward(weights, features, pitch, prior, evidence, memories)
    network = make_network(weights, 256)
    for step in range(steps):
        call(
            infer,
            network,
            channels(features[step, 0]),
            pitch[step, 0],
            prior[step, 0],
            channels(evidence[step, 0]),
            step,
        )
        assert network.scenes == pytest.approx(expit(scenes[step, 0]), abs=2e-3)
        got = network.exit.output.reshape(BANDS, -1)[:, :VERDICTS]
        assert got == pytest.approx(np.array(verdicts[step, 0]), abs=2e-3)
        assert network.direction_logits.ravel() == pytest.approx(np.array(directions[step, 0]), abs=2e-3)


def test_the_loss_weighs_the_candidates_as_the_post_filter_does():
    pytest.importorskip("jax", reason="needs the extra `train`")
    from tools.training.loss import BLEND_DB, FLOOR_DB, candidate_weights

    verdicts, postfilter = random.normal(0, 2, (BANDS, 2 * LANES)), make_postfilter(257, True)
    postfilter.floor[...] = 10 ** (FLOOR_DB / 20)
    expected = np.array(candidate_weights(list(verdicts.T))).T
    call(weigh_candidates, postfilter._replace(corrected=False), channels(verdicts), 10 ** (BLEND_DB / 20), 1)
    assert postfilter.goals == pytest.approx(expected, abs=0.01)


def test_the_weights_are_small_and_plain(tmp_path):
    assert SHIPPED.stat().st_size < 2**21
    np.savez(tmp_path / "other.npz", **read_weights() | {"join": np.zeros((3, 3))})
    with pytest.raises(HearprocError, match="no finite join of shape"):
        read_weights(tmp_path / "other.npz")
