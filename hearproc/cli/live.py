import json
import math
from pathlib import Path
from typing import Annotated

from typer import Option

from hearproc.cli import options
from hearproc.cli.messages import say
from hearproc.engine.atomic import check_writable, write_text
from hearproc.errors import HearprocError


def live(
    device: options.Device = None,
    output_device: options.OutputDevice = None,
    sample_rate: options.SampleRate = None,
    period: options.Period = 0,
    config: options.ConfigName = None,
    sets: options.Sets = None,
    noise: options.Noise = None,
    interferer: options.Interferers = None,
    look: options.Looks = None,
    listener: options.Listener = None,
    save_state: options.SaveState = None,
    load_state: options.LoadState = None,
    duration: Annotated[float | None, Option(metavar="S", min=0, help="Stop after this many seconds.")] = None,
    record: Annotated[Path | None, Option(metavar="DIR", help="Record the run, for `process DIR` to replay.")] = None,
    stats: Annotated[Path | None, Option(metavar="FILE.json", help="Write callbacks, xruns and load.")] = None,
) -> None:
    """Enhance an audio interface's microphones to its headphones, with meters and keys."""
    from hearproc.cli.console.loop import monitor, stop_requests
    from hearproc.devices.routes import choose_route
    from hearproc.devices.run import LiveRun
    from hearproc.engine import state_file
    from hearproc.engine.core import refuse_non_adaptive
    from hearproc.engine.runs import prepare
    from hearproc.files.overwriting import check_state_output, unused_name
    from hearproc.files.recording import check_new_folder

    settings, marks = options.config_of(config, sets, listener), options.marks_of(noise, interferer, look)
    refuse_non_adaptive(settings)
    if record:
        check_new_folder(record)
    for path in save_state, stats:
        if path and not (record and path.parent.resolve() == record.resolve()):
            check_writable(path)
    if save_state:
        check_state_output(save_state)
    duration_s = math.inf if duration is None else duration
    route = choose_route(settings, device, output_device, sample_rate)
    engine = prepare(settings, route.sample_rate, marks, state=load_state, duration_s=duration_s)
    with stop_requests() as signals:
        run = LiveRun(engine, route, period, record)
        try:
            ending = monitor(run, duration_s, save_state, signals)
        finally:
            run.close()
            if run.recorder:
                say(f"Recorded {run.recorder.frames / engine.sample_rate:.1f} s to {record}.")
            if save_state:
                path = unused_name(save_state.with_stem(f"{save_state.stem}-end")) if run.saved else save_state
                state_file.save_state(engine, path)
                say(f"Saved the last state to {path}." + f" {save_state} stays as you saved it." * bool(run.saved))
            if stats:
                write_text(stats, json.dumps(run.statistics(), indent=1) + "\n")
    say(f"{ending} after {run.elapsed_s:.1f} s: {run.stream.callbacks} callbacks, {run.stream.xruns} xruns.")
    if run.recorder and run.recorder.failure:
        raise HearprocError(f"The recording stopped early: {run.recorder.failure}. What it holds is valid.")
