"""Settings that are each in range, but cannot be meant or do nothing. What a release has stored is never judged so."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hearproc.errors import HearprocError, HearprocWarning
from hearproc.settings.config import Config, GainTable, OutputTable

_SPEECH_DB_SPL, _PAIN_DB_SPL = 65, 140
_SOFT_DB_SPL = 45  # under it, gain may rightly grow with the level
_RISE_DB, _HIGH_GAIN_DB = 3, 45
_UNDER_SPEECH_DB = 25  # its third octaves lie about 15 dB under its overall level
_TIMING = "fitting.attack_s", "fitting.release_s", "fitting.expansion_floor_db_spl", "fitting.link_ears"
_FILTER = "p", "filter_length", "prediction_delay", "tap_spacing_samples", "interferer_gain_db"


def refuse_impossible_fitting(config: Config, origin: str) -> None:
    if config.fitting.rule == "table" and config.fitting.table and (fault := _table_fault(config.fitting.table)):
        raise HearprocError(
            f"{origin}: fitting.table {fault}. It seems to hold outputs in dB SPL, as DSL states them, but it must "
            "hold gains. Give outputs under fitting.outputs, with the rule `outputs`."
        )
    if config.fitting.rule == "outputs" and (outputs := config.fitting.outputs) and _holds_gains(outputs):
        raise HearprocError(
            f"{origin}: fitting.outputs does not grow with the level of speech, or lies far under it. It seems to hold "
            "gains, but it must hold outputs in dB SPL. Give gains under fitting.table, with the rule `table`."
        )


def _holds_gains(table: OutputTable) -> bool:
    rows = np.array([table.left_db_spl, table.right_db_spl]).mean(axis=(0, 2))
    return bool(rows[-1] < rows[0] - _RISE_DB or rows[-1] < table.levels_db_spl[-1] - _UNDER_SPEECH_DB)


def _table_fault(table: GainTable) -> str | None:
    levels, gains = np.array(table.levels_db_spl), np.array([table.left_db, table.right_db])
    asked = np.minimum(levels, _SPEECH_DB_SPL)[:, None] + gains
    if asked.max() > _PAIN_DB_SPL:
        return f"asks for {asked.max():.0f} dB SPL at the ear, for a sound no louder than speech"
    for ear in gains[:, levels >= _SOFT_DB_SPL].mean(axis=2):
        if len(ear) > 1 and ear[-1] > max(ear[0] + _RISE_DB, _HIGH_GAIN_DB):
            return f"gives loud sounds more gain than soft ones, {ear[-1]:.0f} dB against {ear[0]:.0f}"
    return None


def _idle_keys(config: Config) -> Iterator[tuple[tuple[str, ...], str]]:
    """Keys that have no effect, and why."""
    fitting, mode = config.fitting, config.beamformer.mode
    by_mode = f"beamformer.mode is {mode}"
    for rule in sorted({"table", "outputs"} - {fitting.rule}):
        yield (f"fitting.{rule}",), f"fitting.rule is {fitting.rule}. Set it to `{rule}`"
    if not fitting.from_audiogram():
        cause = f"fitting.rule is `{fitting.rule}`, so the audiogram is not used for the gains, only for the speech map"
        yield ("fitting.audiogram",), cause
    if not config.levels.earphones and fitting.rule != "outputs":
        yield ("levels.open_ear",), "levels.earphones is not given"
    if fitting.lowering and fitting.lowering.ratio == 1:
        yield ("fitting.lowering",), "its ratio is 1"
    if not fitting.in_use():
        yield (
            ("fitting.rule", "fitting.above", *_TIMING),
            "there is no audiogram. Give --listener, or fitting.audiogram",
        )
    elif fitting.rule in ("nal-r", "nal-rp") or (
        fitting.rule == "table" and fitting.table and len(fitting.table.levels_db_spl) < 2
    ):
        yield _TIMING, "the fitting is linear"
    if mode != "guided":
        yield ("beamformer.suppress", "postfilter.floor_db", "postfilter.keep_directions"), by_mode
        yield ("beamformer.update_every", "beamformer.decision_samples", "network.weights"), by_mode
        yield ("postfilter.enabled",) * config.postfilter.enabled, by_mode
    elif not config.postfilter.enabled:
        yield ("postfilter.floor_db",), "postfilter.enabled is false"
    if mode not in ("guided", "calibrated"):
        yield ("beamformer.time_constant_s",), by_mode
    if mode != "non-adaptive":
        yield ("beamformer.iterations",), by_mode
    if mode not in ("guided", "calibrated", "non-adaptive"):
        yield tuple(f"beamformer.{key}" for key in _FILTER), by_mode
    if mode in ("off", "calibrated", "non-adaptive"):
        yield ("microphones.sofa", "microphones.head_radius_m", "microphones.front_azimuth_deg"), by_mode
    if not config.remote.channel:
        yield ("remote.mix", "remote.plain"), "remote.channel names no input"
    elif config.remote_use() in (None, "paper"):
        yield ("remote.mix", *["remote.channel"] * (not config.remote_use())), by_mode
    if not config.microphones.sofa:
        yield ("microphones.receivers",), "microphones.sofa names no file"


def _at(content: Mapping[str, Any], key: str) -> Any:
    section, name = key.split(".")
    return content[section][name]


def warn_of_idle_settings(config: Config, preset: Mapping[str, Any], origin: str) -> None:
    """Of those that differ from the `preset` that the config started from."""
    values = config.model_dump(mode="json")
    for keys, cause in _idle_keys(config):
        if given := [key for key in keys if _at(values, key) != _at(preset, key)]:
            message = f"{origin}: {', '.join(given)} {'has' if len(given) == 1 else 'have'} no effect, because {cause}."
            warnings.warn(message, HearprocWarning, stacklevel=3)
    if (
        config.fitting.rule == "table"
        and (table := config.fitting.table)
        and len(table.levels_db_spl) > 1
        and not table.levels_of
    ):
        message = (
            f"{origin}: the levels of fitting.table are taken as those in an octave band, and not as the overall level "
            "of speech. Targets that were stated for speech get too much gain so. Set fitting.table.levels_of to "
            "`speech` or to `band`."
        )
        warnings.warn(message, HearprocWarning, stacklevel=3)
