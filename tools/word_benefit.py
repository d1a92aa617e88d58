"""What configs are worth to a speech recogniser, in dB of signal-to-noise ratio, with standard errors over the scenes.

It needs `pip install torch transformers`, and fetches Whisper. With no SCENE it simulates its own. The recogniser
writes down the reference, and is then asked how likely each of those words is in an output, given the words before. The
benefit is how far all but the talker must fall in the input to make them as likely. A recogniser is no listener.
"""

import argparse
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers

import hearproc
from hearproc.cli.messages import plain_errors, print_table
from hearproc.dsp import RATE
from hearproc.errors import HearprocError
from hearproc.evaluation.outputs import processed
from hearproc.evaluation.scene import Scene

_FALLS_DB = np.arange(-5, 21, 5)
_LONGEST_S = 30  # that Whisper hears at once


class Reader:
    """Of one scene."""

    def __init__(self, text: transformers.WhisperProcessor, model: Any, scene: Scene) -> None:
        self._text, self._model, self._scored = text, model, scene.scored
        written = model.generate(self._heard(scene.reference)[:1], language="en")[0]
        self._tokens = torch.tensor(text.tokenizer(text.decode(written, skip_special_tokens=True)).input_ids)
        pieces = (text.decode([token], skip_special_tokens=True) for token in self._tokens[1:])
        self._words = torch.tensor([any(map(str.isalpha, piece)) for piece in pieces])
        if not self._words.any():
            raise HearprocError(f"The recogniser finds no English words in the reference of {scene.name}.")

    def _heard(self, sound: np.ndarray) -> torch.Tensor:
        ears = sound[self._scored][: _LONGEST_S * RATE, :2].T
        ears = 0.05 * ears / np.maximum(ears.std(axis=1, keepdims=True), 1e-9)
        return self._text(list(ears), sampling_rate=RATE, return_tensors="pt").input_features

    def likelihood(self, sound: np.ndarray) -> float:
        """The mean over the words, each at its better ear."""
        tokens = self._tokens.expand(2, -1)
        logits = self._model(self._heard(sound), decoder_input_ids=tokens[:, :-1]).logits
        surprises = torch.nn.functional.cross_entropy(logits.mT, tokens[:, 1:], reduction="none")
        return float((-surprises.amin(dim=0)).exp()[self._words].mean())


def likelihoods(reader: Reader, scene: Scene, configs: Mapping[str, hearproc.Config]) -> list[float]:
    """For each of _FALLS_DB, and then for each config."""
    rest = scene.mix[:, :2] - scene.reference
    sounds = [scene.reference + rest * 10 ** (-fall_db / 20) for fall_db in _FALLS_DB]
    return [*map(reader.likelihood, [*sounds, *(processed(scene, x, False).sound for x in configs.values())])]


def benefits_db(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From rows of `likelihoods`: each config's benefit, and (scenes, configs) that with each scene left out."""

    def pooled(rows: np.ndarray) -> np.ndarray:
        scale, own = np.split(rows.mean(axis=0), [len(_FALLS_DB)])
        return np.interp(own, np.maximum.accumulate(scale), _FALLS_DB)

    return pooled(table), np.array([pooled(np.delete(table, k, axis=0)) for k in range(len(table))])


def _with_error(value_db: float, left_out_db: np.ndarray) -> str:
    """By the jackknife, since a single scene's scale is too rough to read a benefit from."""
    return f"{value_db:+.1f} ± {left_out_db.std() * np.sqrt(len(left_out_db) - 1):.1f}"


def _simulated(scratch: Path, seeds: int) -> Iterator[Path]:
    for seed in range(seeds):
        for name in "restless", "table":
            yield hearproc.simulate(name, scratch / f"{name}-{seed}", {"seed": seed})


@torch.inference_mode()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", nargs="*", type=Path, metavar="SCENE", help="folders, with English speech")
    parser.add_argument("--configs", nargs="+", default=["classic", "default"])
    parser.add_argument("--seeds", type=int, default=6, help="of each kind of its own scenes")
    parser.add_argument("--model", default="openai/whisper-base")
    arguments = parser.parse_args()
    if (len(arguments.scenes) or 2 * arguments.seeds) < 2:
        raise HearprocError("A standard error needs two scenes or more.")
    configs = {name: hearproc.load_config(name) for name in arguments.configs}
    transformers.logging.set_verbosity_error()
    text = transformers.WhisperProcessor.from_pretrained(arguments.model, language="en", task="transcribe")
    model = transformers.WhisperForConditionalGeneration.from_pretrained(arguments.model)
    with tempfile.TemporaryDirectory() as scratch:
        scenes = map(Scene, arguments.scenes or _simulated(Path(scratch), arguments.seeds))
        whole, left_out = benefits_db(np.array([likelihoods(Reader(text, model, x), x, configs) for x in scenes]))
    rows = [
        (name, _with_error(own, others), _with_error(own - whole[0], others - left_out[:, 0]))
        for name, own, others in zip(configs, whole, left_out.T, strict=True)
    ]
    print_table(("", "benefit, dB", f"over {arguments.configs[0]}"), rows)


if __name__ == "__main__":
    with plain_errors():
        main()
