"""The SOFA file that `hearproc measure` writes. It is whole after each take, so a measurement can be taken up again."""

from datetime import datetime
from pathlib import Path

import h5netcdf
import h5py
import numpy as np

from hearproc.engine.atomic import check_writable, replacing
from hearproc.errors import HearprocError
from hearproc.numeric import wrapped_deg
from hearproc.settings.config import Microphones

_APPLICATION = "hearproc measure"
_CARTESIAN = {"Type": "cartesian", "Units": "metre"}
_SPHERICAL = {"Type": "spherical", "Units": "degree, degree, metre"}
_ATTRIBUTES = {
    "Conventions": "SOFA",
    "Version": "2.1",
    "SOFAConventions": "GeneralFIR",
    "SOFAConventionsVersion": "1.0",
    "DataType": "FIR",
    "RoomType": "reverberant",
    "RoomDescription": "Not noted",
    "Title": "Impulse responses from a loudspeaker to microphones on a head",
    "License": "No license provided, ask the author for permission",
    "APIName": "hearproc",
    "APIVersion": "1",
    "ApplicationName": _APPLICATION,
    "AuthorContact": "",
    "Organization": "",
}


class Measured:
    """`takes` has each (samples, microphones) response under its azimuth, which counts to the right."""

    def __init__(self, path: Path, microphones: Microphones, sample_rate: int, distance_m: float) -> None:
        check_writable(path)
        self.path, self._rate, self._distance_m = path, sample_rate, distance_m
        self._count, self._created = len(microphones.channels), _now()
        self._set_up = f"inputs {list(microphones.channels)} at {sample_rate} Hz, from {distance_m:g} m"
        self.takes: dict[float, np.ndarray] = self._read() if path.exists() else {}

    def _read(self) -> dict[float, np.ndarray]:
        try:
            with h5py.File(self.path, "r") as file:
                application, set_up, self._created = (
                    bytes(file.attrs[name]).decode() for name in ("ApplicationName", "Comment", "DateCreated")
                )
                azimuths_deg, responses = wrapped_deg(-file["SourcePosition"][:, 0]), file["Data.IR"][...]
        except (OSError, LookupError, TypeError, ValueError):
            application = ""
        if application != _APPLICATION:
            raise HearprocError(f"{self.path} is not from `hearproc measure`, and was left as it is. Name a new file.")
        if set_up != self._set_up:
            raise HearprocError(f"{self.path} was measured on {set_up}, and this is {self._set_up}. Name a new file.")
        return dict(zip(azimuths_deg.round(6).tolist(), responses.mT, strict=True))

    def add(self, azimuth_deg: float, response: np.ndarray) -> None:
        self.takes[azimuth_deg] = response
        length = max(map(len, self.takes.values()))
        responses = np.array([np.pad(each, ((0, length - len(each)), (0, 0))).T for each in self.takes.values()])
        sources = [(-each % 360, 0, self._distance_m) for each in self.takes]  # SOFA counts to the left
        variables = {
            "ListenerPosition": ("IC", [[0, 0, 0]], _CARTESIAN),
            "ListenerView": ("IC", [[1, 0, 0]], _CARTESIAN),
            "ListenerUp": ("IC", [[0, 0, 1]], {}),
            "ReceiverPosition": ("RCI", [[[0], [0.09 * (-1) ** m], [0]] for m in range(self._count)], _CARTESIAN),
            "SourcePosition": ("MC", sources, _SPHERICAL),
            "EmitterPosition": ("ECI", np.zeros((1, 3, 1)), _CARTESIAN),
            "Data.IR": ("MRN", responses, {}),
            "Data.SamplingRate": ("I", [self._rate], {"Units": "hertz"}),
            "Data.Delay": ("IR", np.zeros((1, self._count)), {}),
        }
        own = {"Comment": self._set_up, "DateCreated": self._created, "DateModified": _now()}
        with replacing(self.path) as temporary, h5netcdf.File(temporary, "w") as file:
            file.dimensions = dict(zip("MRNEIC", (*responses.shape, 1, 1, 3), strict=True))
            file.attrs.update(_as_characters(_ATTRIBUTES | own))
            for name, (dimensions, values, attributes) in variables.items():
                variable = file.create_variable(name, tuple(dimensions), float, np.array(values, float))
                variable.attrs.update(_as_characters(attributes))


def _as_characters(attributes: dict[str, str]) -> dict[str, np.bytes_]:
    """SOFA's readers take no strings of variable length."""
    return {name: np.bytes_(text) for name, text in attributes.items()}


def _now() -> str:
    return datetime.now().strftime("%Y-%m-%d %H:%M:%S")
