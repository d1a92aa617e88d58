"""What the console shows. With four microphones it fits 80 × 24."""

from rich.console import Group
from rich.text import Text

from hearproc.cli.console.keys import HELP
from hearproc.devices.run import LiveRun
from hearproc.dsp.control_table import BETWEEN_PERIODS, NOISE, Control
from hearproc.dsp.guided.attention import IN_FRONT, LOOKING
from hearproc.engine.core import short_memory_warning

_BAR_WIDTH, _BAR_RANGE_DB = 32, 80


def header(run: LiveRun) -> str:
    rate, claim_s = run.engine.sample_rate, run.stream.claimed_latency_s
    driver = "unknown" if claim_s is None else f"claims {1000 * claim_s:.1f} ms"
    engine_ms = 1000 * run.engine.latency_samples / rate
    return f"{run.stream.route.source.name}, {rate} Hz, delay {engine_ms:.1f} ms + driver ({driver})"


def status(run: LiveRun) -> str:
    minutes, seconds = divmod(int(run.elapsed_s), 60)
    load = f"load {run.load.recent:.0%} (worst {run.load.worst:.0%})"
    recording = "  recording" if run.recorder and not run.recorder.failure else ""
    talker = f"  at {run.talker_deg:+.0f}°" if run.engine.config.beamformer.mode == "guided" else ""
    counts = f"period {run.stream.period}  {load}  xruns {run.stream.xruns}"
    return f"{minutes:02}:{seconds:02}  {counts}{talker}{recording}"


def guidance(run: LiveRun) -> tuple[str, str]:
    """The calibration's state, and what to do next."""
    mode, period = run.engine.config.beamformer.mode, run.value(Control.PERIOD)
    if mode == "off":
        return "The beamformer is off.", "You hear the front microphones."
    if period == NOISE:
        return "Learning the noise.", "Keep all talkers quiet for a second or more, then press n (or i)."
    if period > NOISE:
        return (
            f"Learning interferer {period - NOISE:.0f}.",
            "Let only that talker speak for a second or more, then press i.",
        )
    if period == BETWEEN_PERIODS:
        return "Calibrating.", "Waiting for the next marked period."
    if mode == "guided" and run.attention == IN_FRONT:
        return "Hearing whoever talks in front.", "Arrows choose one direction. To follow a talker all round, press n."
    if mode == "guided" and run.attention == LOOKING:
        return f"Looking at {run.look_deg:+.0f}°.", "Arrows turn. Press a to hear whoever talks in front."
    if not run.calibrated:
        return "Not calibrated: you hear the front microphones.", "Press n while only the noise is there."
    following = "following the target" if mode == "guided" else "tracking the target"
    state = f"Calibrated with {run.interferers_marked} interferer{'s' * (run.interferers_marked != 1)}; {following}."
    return state, "To add an interferer, press i while only that talker speaks."


def alerts(run: LiveRun) -> list[str]:
    """What is wrong, beyond the meters."""
    faults, found = run.engine.faults(), [each.message for each in run.watch.findings]
    if run.recorder and run.recorder.failure:
        found.append(f"The recording stopped: {run.recorder.failure}. The sound goes on.")
    if short_memory_warning(run.engine.config, run.value(Control.TIME_CONSTANT_S)):
        found.append("The time constant is too short for this filter, and cancels the target.")
    texts = {
        "non_finite_samples": "The input held NaN or infinity.",
        "bin_resets": "A frequency bin went wrong and was reset.",
        "stage_faults": "Your stage raised, or gave NaN or huge values; those frames skipped it.",
    }
    return found + [text for name, text in texts.items() if faults[name]]


def _meter(name: str, level_dbfs: float, problem: str) -> Text:
    level_dbfs = max(level_dbfs, -99)
    filled = round(_BAR_WIDTH * min(max(1 + level_dbfs / _BAR_RANGE_DB, 0), 1))
    colour = "red" if problem else "yellow" if level_dbfs > -12 else "green"
    bar = ("█" * filled, colour), ("·" * (_BAR_WIDTH - filled), "dim")
    return Text.assemble(f"{name:<13}", *bar, f" {level_dbfs:3.0f} dBFS ", (problem, "bold red"))


def _settings(run: LiveRun) -> list[Text]:
    flags = [
        f"  {word}" for control, word in ((Control.MUTE, "MUTED"), (Control.FREEZE, "FROZEN")) if run.value(control)
    ]
    side = "B: unprocessed" if run.value(Control.BYPASS) else "A: processed"
    return [
        Text.assemble((side, "bold"), f"  volume {run.value(Control.VOLUME_DB):+.0f} dB", ("".join(flags), "bold red")),
        Text(
            f"time constant {run.value(Control.TIME_CONSTANT_S):.3g} s  p {run.value(Control.P):.1f}  "
            f"interferer gain {run.value(Control.INTERFERER_GAIN_DB):.0f} dB"
        ),
    ]


def screen(run: LiveRun, notice: str) -> Group:
    state, advice = guidance(run)
    meters = map(_meter, run.meters.names, run.meters.levels_dbfs, run.meters.problems())
    keys = Text("  ").join(
        Text.assemble((key, "reverse"), f" {label}".replace(" ", "\xa0")) for key, label in HELP.items()
    )
    return Group(
        Text.assemble(("hearproc  ", "bold"), header(run)),
        Text(status(run)),
        "",
        *meters,
        "",
        *_settings(run),
        "",
        Text(state, "bold"),
        Text(advice),
        "",
        keys,
        Text(notice, "cyan"),
        *(Text(alert, "bold red") for alert in alerts(run)),
    )
