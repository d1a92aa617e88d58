"""Where a test's talker and noise are, and what each condition's processor makes of them."""

from pathlib import Path

import numpy as np
from scipy.signal import oaconvolve, welch

from hearproc.engine.runs import enhance_array
from hearproc.engine.schedule import Marks
from hearproc.errors import HearprocError
from hearproc.evaluation.simulation.description import Description
from hearproc.evaluation.simulation.studio import Studio
from hearproc.listening.design import Design
from hearproc.numeric import eased
from hearproc.settings.config import Config
from hearproc.settings.presets import revise
from hearproc.settings.sharing import within_limits
from hearproc.settings.validation import validate

NOISE_ALONE_S = 2.0  # at the start of every sound, for the paper's calibration
_DISTANCE_M, _NOISE_S, _COMPETITORS, _FADE_S = 1.5, 30, 4, 0.2


def _in_the_simulation(config: Config, worn: int) -> Config:
    """Without what corrects a real device's microphones. A remote one comes after the `worn` ones."""
    microphones = dict.fromkeys(("trims_db", "inverted", "delays_ms"), ())
    channels = list(range(1, len(config.microphones.channels) + 1))
    changes = {
        "microphones": microphones | {"channels": channels},
        "remote.channel": config.remote.channel and worn + 1,
    }
    return revise(config, changes | {"feedback.enabled": False, "levels.microphones": None})


def _description(design: Design, microphones: int) -> Description:
    """All of its noise goes on throughout, and is the same for every listener."""
    whole = {"active_s": (0, _NOISE_S)}
    if design.scene:
        scene = design.scene.model_dump()
        scene["targets"], scene["room"] = scene["targets"][:1], scene["room"] | {"microphones": microphones}
        scene |= {key: [each | whole for each in scene[key]] for key in ("targets", "interferers", "noises")}
    else:
        scene = {
            "room": {"t60_s": design.t60_s, "microphones": microphones},
            "sofa": design.sofa,
            "receivers": design.receivers,
            "targets": [{"azimuth_deg": 0, "distance_m": _DISTANCE_M} | whole],
            "babble": {
                "talkers": len(design.noise_responses) or _COMPETITORS,
                "speech": design.babble,
                "responses": design.noise_responses,
            },
        }
    if not scene.get("remote") and any(each.remote.channel for each in design.conditions.values()):
        scene["remote"] = {}
    return validate(
        Description, scene | {"duration_s": _NOISE_S, "sample_rate": design.sample_rate}, "The test's scene"
    )


class Stage:
    """The level is that of the talker and the noise together, at the front microphones."""

    def __init__(self, design: Design) -> None:
        if bool(design.target_response) != bool(design.noise_responses):
            raise HearprocError("Measured responses need both --target-response and at least one --noise-response.")
        every, self._design, self.rate = design.conditions.values(), design, design.sample_rate
        needed = max(len(each.microphones.channels) for each in every)
        self._scene = scene = _description(design, needed)
        self._studio = Studio(scene, Path(design.scene_folder), np.zeros(1), np.random.default_rng(scene.seed))
        talker = scene.targets[0]
        self._response = self._studio.response(
            design.target_response or talker.response, talker.azimuth_deg, talker.distance_m
        )
        if (worn := self._response.shape[1] - bool(scene.remote)) < needed:
            raise HearprocError(f"The responses have {worn} microphones, but a config needs {needed}.")
        self._configs = {
            name: _in_the_simulation(within_limits(x, every), worn) for name, x in design.conditions.items()
        }

    def from_the_talker(self, dry: np.ndarray) -> np.ndarray:
        return self._studio.at_inputs(oaconvolve(dry[:, None], self._response, axes=0)[: len(dry)])

    def noise(self, speech: np.ndarray) -> np.ndarray:
        """A loop, at the scene's own level beside a talker of unit power. A steady one has the spectrum of `speech`."""
        studio = self._studio
        if self._design.scene:
            interferers = [studio.perform(each) for each in self._scene.interferers]
            sound = np.add(*studio.maskers(interferers, np.zeros((_NOISE_S * self.rate, self._response.shape[1]))))
        elif self._design.noise == "talkers":
            sound = studio.babble()
        else:
            sound = studio.steady(*welch(speech, self.rate, nperseg=self.rate * 32 // 1000))
        return studio.at_inputs(sound)

    def heard(self, condition: str, mix: np.ndarray, start: int, *, recorded: bool = False) -> np.ndarray:
        """(samples, 2) from `start` on, of a `mix` with unit power. A `recorded` one is of the config's own device."""
        config = self._configs[condition]
        if recorded:
            config = revise(
                within_limits(self._design.conditions[condition], self._configs.values()), {"feedback.enabled": False}
            )
        mix = mix * 10 ** ((self._design.level_db_spl - config.levels.input_db_spl) / 20) / np.sqrt(2)
        calibrated = config.beamformer.mode in ("calibrated", "non-adaptive")
        ears = enhance_array(config, mix, Marks((0, NOISE_ALONE_S)) if calibrated else Marks(), self.rate)[start:]
        fade = eased(np.arange(len(ears)) / (_FADE_S * self.rate))
        return ears * (fade * fade[::-1])[:, None]
