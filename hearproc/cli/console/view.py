"""What the console shows. With four microphones it fits 80 × 24."""

import math
from typing import Any

from rich.console import Group
from rich.text import Text

from hearproc.cli.console.keys import HELP
from hearproc.dsp.control_table import BETWEEN_PERIODS, NOISE
from hearproc.dsp.guided.sizes import SCENES
from hearproc.engine.remote_link import in_words
from hearproc.live import Live

Status = dict[str, Any]

_BAR_WIDTH, _BAR_RANGE_DB = 32, 80
_FIXED_MODES = {
    "off": ("The beamformer is off.", "You hear the front microphones."),
    "cardioid": ("A fixed directional pair at each ear.", "Face the talker."),
    "classic": ("An adaptive directional pair at each ear, and a coherence filter.", "Face the talker."),
    "fixed": ("A fixed binaural beam.", "Face the talker."),
}


def header(status: Status) -> str:
    rate, claim_s = status["sample_rate"], status["driver_latency_s"]
    driver = "unknown" if claim_s is None else f"claims {1000 * claim_s:.1f} ms"
    return f"{status['device']}, {rate} Hz, delay {1000 * status['latency_samples'] / rate:.1f} ms + driver ({driver})"


def progress(status: Status) -> str:
    minutes, seconds = divmod(int(status["duration_s"]), 60)
    load = f"load {status['recent_load']:.0%} (worst {status['load']['max']:.0%})"
    recording = "  recording" * (status["recorded_s"] is not None and not status["recording_error"])
    direction_deg = (status["beamformer"] or {}).get("direction_deg")
    remote = f"  remote {status['remote']['condition']}" if status["remote"] else ""
    talker = "" if direction_deg is None else f"  at {direction_deg:+.0f}°"
    missed = f"  missed {status['stage_misses']}" * bool(status["stage_blocks"])
    missed += f"  edit {status['stage_reloads']}" * bool(status["stage_reloads"])
    clock = f"{minutes:02}:{seconds:02}"
    return f"{clock}  period {status['period']}  {load}  xruns {status['xruns']}{missed}{talker}{remote}{recording}"


def guidance(live: Live, status: Status) -> tuple[str, str]:
    """The beamformer's state, and what to do next."""
    beamformer, period = status["beamformer"], live.get("period")
    if beamformer and beamformer["replaced"]:
        return "Your own beamformer.", "Press b to compare it with the front microphones."
    if beamformer and beamformer["mode"] in _FIXED_MODES:
        return _FIXED_MODES[beamformer["mode"]]
    if period == NOISE:
        return "Learning the noise.", "Keep all talkers quiet for a second or more, then press n (or i)."
    if period > NOISE:
        return (
            f"Learning interferer {period - NOISE:.0f}.",
            "Let only that talker speak for a second or more, then press i.",
        )
    if period == BETWEEN_PERIODS:
        return "Calibrating.", "Waiting for the next marked period."
    if not beamformer:
        return "Blind comparison.", "Press a program's number, or b for the next one."
    if beamformer["attention"] == "in front":
        state = "Hearing whoever talks." if beamformer["scene"]["focus"] > 0.5 else "Hearing the surroundings."
        return state, "Arrows choose one direction. To follow one talker all round, press n."
    if beamformer["attention"] == "looking":
        return f"Looking at {live.get('look_deg'):+.0f}°.", "Arrows turn. Press a to hear whoever talks."
    if not beamformer["calibrated"]:
        return "Not calibrated: you hear the front microphones.", "Press n while only the noise is there."
    count, following = beamformer["interferers"], "following" if beamformer["attention"] else "tracking"
    state = f"Calibrated with {count} interferer{'s' * (count != 1)}; {following} the target."
    return state, "To add an interferer, press i while only that talker speaks."


def _scene(status: Status) -> str:
    scene = (status["beamformer"] or {}).get("scene")
    return "".join(f"  [{name}]" for name in SCENES if scene and scene[name] > 0.5)


def levels_of(status: Status) -> dict[str, float]:
    """A blinded run hides the ears'."""
    return {name: level for name, level in status["levels_dbfs"].items() if level is not None}


def _meter(name: str, level_dbfs: float, problem: str) -> Text:
    level_dbfs = max(level_dbfs, -99)
    filled = round(_BAR_WIDTH * min(max(1 + level_dbfs / _BAR_RANGE_DB, 0), 1))
    colour = "red" if problem else "yellow" if level_dbfs > -12 else "green"
    bar = ("█" * filled, colour), ("·" * (_BAR_WIDTH - filled), "dim")
    return Text.assemble(f"{name:<13}", *bar, f" {level_dbfs:3.0f} dBFS ", (problem, "bold red"))


def _settings(live: Live, status: Status) -> list[Text]:
    words = {"match_loudness": "LOUDNESS MATCHED", "mute": "MUTED", "freeze": "FROZEN"}
    flags = "".join(f"  {word}" for name, word in words.items() if live.get(name))
    flags += f"  HELD BACK {status['held_back_db']:.0f} dB" if (status["held_back_db"] or 0) >= 1 else ""
    flags += f"  FITTING {status['refit_short_db']:.0f} dB SHORT" if status["refit_short_db"] else ""
    tone = "".join(
        f"  {name} {value:+.0f} dB" for name in ("bass", "treble", "balance") if (value := live.get(f"{name}_db"))
    )
    side = "" if live.key else "B: unprocessed  " if live.get("bypass") else "A: processed  "
    programs = Text("  ").join(
        Text(f"{number} {name}", "reverse bold" if name == status["program"] else "")
        for number, name in enumerate(status["programs"], 1)
    )
    tuning = (
        f"time constant {live.get('time_constant_s'):.3g} s  p {live.get('p'):.1f}  "
        f"interferer gain {live.get('interferer_gain_db'):.0f} dB  floor {live.get('floor_db'):.0f} dB"
    )
    return [
        Text.assemble(f"program {status['program']}:  ", programs) if len(status["programs"]) > 1 else Text(),
        Text.assemble((side, "bold"), f"volume {status['volume_db']:+.0f} dB{tone}", (flags, "bold red")),
        Text("" if math.isnan(live.get("p")) else tuning),
    ]


def _remote(live: Live, status: Status) -> Text:
    if not (link := status["remote"]):
        return Text()
    return Text(
        f"{in_words(link)}, mix {live.get('remote_mix'):.1f}", "" if link["condition"] == "good" else "bold red"
    )


def screen(live: Live, status: Status, notice: str) -> Group:
    state, advice = guidance(live, status)
    meters = (_meter(name, level, status["problems"].get(name, "")) for name, level in levels_of(status).items())
    keys = Text("  ").join(
        Text.assemble((key, "reverse"), f" {label}".replace(" ", "\xa0")) for key, label in HELP.items()
    )
    return Group(
        Text.assemble(("hearproc  ", "bold"), header(status)),
        Text(progress(status)),
        _remote(live, status),
        *meters,
        *_settings(live, status),
        "",
        Text.assemble((state, "bold"), (_scene(status), "cyan")),
        Text(advice),
        "",
        keys,
        Text(notice, "cyan"),
        *(Text(alert, "bold red") for alert in status["alerts"]),
    )
