"""What a reader of pooled results must be told."""

from collections.abc import Iterator, Sequence
from typing import Any

from hearproc.listening.listener import Listener
from hearproc.settings.config import Config

_OWN = {"conditions", "seed", "lists", "rotation", "digits", "words", "clips", "scene_folder", "trims_noise"}
_PROCESSING = {"microphones", "stft", "beamformer", "postfilter", "network", "remote", "stages"}
_PERSONAL = {"audiogram", "table", "outputs", "mpo"}  # of a fitting; these are meant to differ between listeners


def _shared(config: Config) -> dict[str, Any]:
    fitting = config.fitting.in_use() and config.fitting.model_dump(exclude=_PERSONAL)
    return {"config": config.model_dump(include=_PROCESSING), "fitting": fitting}


def _differences(first: Listener, other: Listener) -> list[str]:
    unlike = [key for key, value in other.design if key not in _OWN and value != getattr(first.design, key)]
    unlike += ["the material"] * ((other.material, other.words) != (first.material, first.words))
    unlike += ["the conditions"] * (other.design.conditions.keys() != first.design.conditions.keys())
    for name in (name for name in other.design.conditions if name in first.design.conditions):
        theirs, ours = (_shared(each.design.conditions[name]) for each in (first, other))
        unlike += [
            f"the {part} {name}" if part == "config" else f"the {part} of {name}"
            for part in ours
            if ours[part] != theirs[part]
        ]
    return unlike


def caveats(listeners: Sequence[Listener]) -> Iterator[str]:
    for other in listeners[1:]:
        if unlike := _differences(listeners[0], other):
            yield f"The test of {other.name} differs from that of {listeners[0].name} in {', '.join(unlike)}."
    for listener in listeners:
        name, answers = listener.name, listener.answers
        if bounded := [each for each in listener.lists() if each.track.finished and each.track.bound]:
            numbers = ", ".join(str(each.number) for each in bounded)
            conditions = " and ".join(dict.fromkeys(each.condition for each in bounded))
            yield (
                f"{name} reached the SNR's limit in list {numbers}, so that SRT is only a bound. "
                f"They are left out of the figures for {conditions}, which are then too near the middle."
            )
        if len(volumes_db := sorted({answer.volume_db for answer in answers})) > 1:
            yield f"{name} listened at more than one level: {', '.join(f'{x:+g}' for x in volumes_db)} dB."
        if not all(answer.sides_passed for answer in answers):
            yield f"{name} went on without passing the check of left and right."
