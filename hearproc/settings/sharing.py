"""What the programs of a run, or the conditions of a test, have in common: one pair of ears, and its limits."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from operator import attrgetter

import numpy as np

from hearproc.errors import HearprocError, HearprocWarning
from hearproc.settings.config import Config, Mpo
from hearproc.settings.standards import over_frequency

FITTING, LIMIT = OWNABLE = "fitting", "levels.max_output_db_spl"  # what a program may have for itself
_INTERFACE_KEYS = "levels.input_db_spl", "levels.output_db_spl"


def check_one_interface(configs: Mapping[str, Config], kind: str, more_keys: Iterable[str] = ()) -> None:
    """`kind` is what each is called."""
    first = next(iter(configs.values()))
    for name, config in configs.items():
        for key in (*more_keys, *_INTERFACE_KEYS):
            if (own := attrgetter(key)(config)) != (usual := attrgetter(key)(first)):
                raise HearprocError(
                    f"The {kind} {name} has {key} {own}, but the first has {usual}. All {kind}s share one "
                    "interface, so give them the same value, or let one config extend the other."
                )


def within_limits(config: Config, every: Collection[Config]) -> Config:
    """With the lowest ceiling and the lowest MPO of `every` config. It is `config` itself if none is lower."""
    if (ceiling_dbfs := min(each.ceiling_dbfs() for each in every)) < config.ceiling_dbfs():
        config = config.model_copy(update={"output": config.output.model_copy(update={"ceiling_dbfs": ceiling_dbfs})})
    limits = [each.fitting.mpo for each in (config, *every) if each.fitting.mpo]
    if any(each != config.fitting.mpo for each in limits):
        hz = tuple(sorted({frequency for each in limits for frequency in each.frequencies_hz}))
        curves = [over_frequency(hz, each.frequencies_hz, (each.left_db_spl, each.right_db_spl)) for each in limits]
        left, right = np.min(curves, axis=0).tolist()
        mpo = Mpo.model_construct(frequencies_hz=hz, left_db_spl=tuple(left), right_db_spl=tuple(right))
        config = config.model_copy(update={"fitting": config.fitting.model_copy(update={"mpo": mpo})})
    return config


def warn_of_shared_limits(configs: Mapping[str, Config], kind: str) -> None:
    if bound := [name for name, each in configs.items() if within_limits(each, configs.values()) is not each]:
        message = (
            f"The lowest of each limit binds every {kind}, so {', '.join(bound)} will keep to another one's "
            "levels.max_output_db_spl, output.ceiling_dbfs or fitting.mpo."
        )
        warnings.warn(message, HearprocWarning, stacklevel=4)


def differing(config: Config, main: Config) -> set[str]:
    return {key for key in OWNABLE if attrgetter(key)(config) != attrgetter(key)(main)}


def after_refit(
    configs: Mapping[str, Config], owned: Mapping[str, Collection[str]], program: str, source: Config
) -> dict[str, Config]:
    """What `program` owns changes for it alone, and what it shares for all that share it."""
    result = {}
    for name, config in configs.items():
        fitted, limited = (
            source if name == program or key not in {*owned[name], *owned[program]} else config for key in OWNABLE
        )
        levels = source.levels.model_copy(update={"max_output_db_spl": limited.levels.max_output_db_spl})
        result[name] = config.model_copy(update={"fitting": fitted.fitting, "levels": levels})
    return result
