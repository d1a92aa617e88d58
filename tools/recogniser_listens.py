"""Run the digits-in-noise test with a speech recogniser as the listener. Each seed counts as one listener.

It needs `pip install torch transformers`, and fetches the model. The recogniser must answer with three digits, as a
person must at the keypad. It hears each ear, and the surer one answers. A stopped run goes on.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
import transformers

from hearproc.cli.messages import plain_errors
from hearproc.dsp import RATE
from hearproc.listening.design import Design
from hearproc.listening.results import write_results
from hearproc.listening.session import Session
from hearproc.settings.presets import load_config
from hearproc.settings.validation import validate

_WORDS = "ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE"
_TRIPLETS = [f"{number:03d}" for number in range(1000)]


class Recogniser:
    """A model with a CTC head, which gives each of the thousand triplets a likelihood."""

    def __init__(self, name: str) -> None:
        self._text = transformers.AutoProcessor.from_pretrained(name)
        self._model = transformers.AutoModelForCTC.from_pretrained(name)
        spelt = self._text.tokenizer([" ".join(_WORDS[int(x)] for x in each) for each in _TRIPLETS]).input_ids
        self._letters = torch.tensor([x for each in spelt for x in each])
        self._lengths = torch.tensor([len(each) for each in spelt])

    @torch.inference_mode()
    def answer(self, ears: np.ndarray) -> str:
        logits = self._model(**self._text(list(ears.T), sampling_rate=RATE, return_tensors="pt")).logits
        likelihoods = [
            -torch.nn.functional.ctc_loss(
                ear.log_softmax(1)[:, None].expand(-1, len(_TRIPLETS), -1),
                self._letters,
                torch.full_like(self._lengths, len(ear)),
                self._lengths,
                blank=self._text.tokenizer.pad_token_id,
                reduction="none",
            )
            for ear in logits
        ]
        return _TRIPLETS[int(torch.stack(likelihoods).log_softmax(1).argmax()) % len(_TRIPLETS)]


def sit(session: Session, recogniser: Recogniser) -> None:
    while (phase := session.state()["phase"]) != "finished":
        sound = session.sound(session.step)
        if phase == "level":
            session.accept_level(session.step)
        elif phase == "sides":
            session.name_side(session.step, ("left", "right")[sound.std(axis=0).argmax()])
        else:
            session.answer(session.step, recogniser.answer(sound))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the tests and their results")
    parser.add_argument("--configs", nargs="+", default=["unprocessed", "classic", "default"])
    parser.add_argument("--noise", choices=["steady", "talkers"], default="steady")
    parser.add_argument("--digits", type=Path, help="a folder of English digits, in place of the synthetic ones")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--model", default="facebook/wav2vec2-base-960h")
    arguments = parser.parse_args()
    recogniser, conditions = Recogniser(arguments.model), {name: load_config(name) for name in arguments.configs}
    shared = {"conditions": conditions, "lists": 1, "noise": arguments.noise}
    shared["digits"] = arguments.digits and str(arguments.digits.resolve())
    for seed in range(arguments.seeds):
        design = validate(Design, shared | {"seed": seed}, "The listening test")
        with Session(arguments.folder / f"recogniser-{seed}", design) as session:
            sit(session, recogniser)
    results = write_results(arguments.folder)
    for name, each in (results.means | {" less ".join(pair): x for pair, x in results.differences.items()}).items():
        print(f"{name}: {each.mean:+.1f} dB ({each.interval(1)})")


if __name__ == "__main__":
    with plain_errors():
        main()
