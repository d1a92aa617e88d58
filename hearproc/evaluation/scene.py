"""A scene folder: a mix, its components, a reference, and scene.json."""

from functools import cached_property
from pathlib import Path

import numpy as np
from pydantic import BaseModel, Field

from hearproc.dsp import RATE
from hearproc.engine.schedule import Marks, Period
from hearproc.errors import HearprocError
from hearproc.evaluation.material import Material, at_scoring_rate, read_finite, two_ears
from hearproc.settings.text_files import read_json_mapping
from hearproc.settings.validation import validate

_EARLY_S = 0.05


class Talker(BaseModel):
    azimuth_deg: float  # in the room
    active_s: Period = (0, 1e9)


class Target(Talker):
    active_s: Period
    response: str = ""

    @property
    def samples(self) -> slice:
        return slice(*(round(time_s * RATE) for time_s in self.active_s))


class _Interferer(BaseModel):
    only_s: Period | None = None
    azimuth_deg: float | None = None
    active_s: Period | None = None


class _Summary(BaseModel):
    targets: list[Target] = Field(min_length=1)
    noise_only_s: Period | None = None
    interferer_only_s: Period | None = None
    interferer: _Interferer | None = None
    interferers: list[_Interferer] = []
    interferer_azimuths_deg: list[float] = []
    own_voice_s: list[Period] = []
    yaw_deg_every_10_ms: list[float] = []


def early_part(response: np.ndarray, rate: int = RATE) -> np.ndarray:
    """The direct sound and the 50 ms after it."""
    envelope = abs(response[:, : max(response.shape[1] // 2 * 2, 1)]).max(axis=1)  # an odd one out is a remote
    return response[: np.argmax(envelope > envelope.max() / 2) + round(_EARLY_S * rate)]


class Scene(Material):
    chance_db = 1.5

    def __init__(self, folder: Path) -> None:
        if not (folder / "scene.json").is_file():
            raise HearprocError(f"{folder} is not a scene: it has no scene.json. `hearproc simulate` makes one.")
        summary = validate(_Summary, read_json_mapping(folder / "scene.json"), folder / "scene.json")
        super().__init__(folder.resolve().name, [folder / "mix.flac"], folder / "reference.flac", summary.own_voice_s)
        self.folder, self.targets = folder, summary.targets
        listed = summary.interferers or filter(None, [summary.interferer])
        others = [each for each in listed if each.azimuth_deg is not None]
        self.interferers = [Talker(**each.model_dump(exclude_none=True)) for each in others] + [
            Talker(azimuth_deg=azimuth) for azimuth in summary.interferer_azimuths_deg
        ]
        self.yaw_deg = summary.yaw_deg_every_10_ms  # empty for a head that keeps still
        self.start = self.targets[0].samples.start  # scores count from the target's first word
        alone = [each.only_s for each in summary.interferers] or [summary.interferer_only_s]
        self.marks = Marks(summary.noise_only_s, [period for period in alone if period])
        looks = [(target.azimuth_deg, target.active_s[0]) for target in self.targets]
        self.looks = Marks(looks=[(looks[0][0], 0.0), *looks[1:]])

    def _read(self, name: str) -> np.ndarray:
        samples = at_scoring_rate(*read_finite(self.folder / f"{name}.flac"))
        if len(samples) != len(self.mix):
            raise HearprocError(f"{self.folder / name}.flac has {len(samples)} samples, but the mix {len(self.mix)}.")
        return samples

    @cached_property
    def reference(self) -> np.ndarray:
        return two_ears(self._read("reference"), self.reference_file)

    @cached_property
    def span(self) -> tuple[int, int]:
        return self.start, len(self.mix)

    @cached_property
    def components(self) -> dict[str, np.ndarray]:
        target, interferer = self._read("target"), self._read("interferer")
        own = (
            {"own_voice": self._read("own_voice")}
            if self.own_voice_s and (self.folder / "own_voice.flac").exists()
            else {}
        )
        return {
            "target": target,
            "interferer": interferer,
            "noise": self.mix - target - interferer - sum(own.values()),
        } | own

    def lone_talker(self, snr_db: float) -> tuple[np.ndarray, np.ndarray]:
        """A mix of the first target with the noise alone, and its reference."""
        span = self.targets[0].samples
        target, noise = self.components["target"][span], self.components["noise"][span]
        return target + noise * target.std() / noise.std() * 10 ** (-snr_db / 20), self.reference[span]

    def early_response(self, target: Target) -> np.ndarray | None:
        """Found in the scene's `responses`, or in `data/responses` two folders up."""
        for folder in self.folder / "responses", self.folder.resolve().parent.parent / "data" / "responses":
            if (path := folder / f"{Path(target.response).name}.wav").is_file():
                return early_part(at_scoring_rate(*read_finite(path)))
        return None
