"""Real-time binaural dereverberation and beamforming for hearing-aid prototyping."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hearproc.errors import HearprocError, HearprocWarning
    from hearproc.files.batch import process_files
    from hearproc.files.spectra import stft
    from hearproc.live import Live
    from hearproc.notebook import score, simulate
    from hearproc.processor import Processor
    from hearproc.settings.config import Config
    from hearproc.settings.presets import load_config

__version__ = "1.3.0"
__all__ = [
    "Config",
    "HearprocError",
    "HearprocWarning",
    "Live",
    "Processor",
    "load_config",
    "process_files",
    "score",
    "simulate",
    "stft",
]

_HOMES = {
    "Config": "settings.config",
    "HearprocError": "errors",
    "HearprocWarning": "errors",
    "Live": "live",
    "Processor": "processor",
    "load_config": "settings.presets",
    "process_files": "files.batch",
    "score": "notebook",
    "simulate": "notebook",
    "stft": "files.spectra",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `hearproc --help` does not wait for Numba.
    if name not in _HOMES:
        raise AttributeError(f"module 'hearproc' has no attribute {name!r}")
    return getattr(import_module(f"hearproc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
