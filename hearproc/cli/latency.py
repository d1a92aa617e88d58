import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hearproc.cli import options
from hearproc.cli.messages import print_table, say


def latency(
    configs: Annotated[
        options.Texts,
        Option("--config", metavar="PRESET|FILE", help="May be repeated. All presets, or with --device, default."),
    ] = None,
    sets: options.Sets = None,
    device: Annotated[str | None, Option(metavar="NAME|INDEX", help="Also measure round a loopback here.")] = None,
    output_device: options.OutputDevice = None,
    sample_rate: Annotated[int | None, Option(min=8000, max=192000, help="48000, if the device has it.")] = None,
    period: options.Period = 0,
    duration: Annotated[float, Option(min=0.1, max=3600, help="Seconds of sound to time at each period.")] = 10,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the results.")] = None,
    as_json: options.Json = False,
) -> None:
    """Measure the delay and the time per callback, and with --device the round trip through a loopback."""
    from hearproc.devices.latency import SAFE_SHARE, USUAL_PERIOD, benchmark, round_trip
    from hearproc.devices.routes import choose_route, period_s
    from hearproc.devices.workers.deadlines import with_deadlines
    from hearproc.evaluation.plots import callback_loads, check_figure_path, save_figure
    from hearproc.settings.presets import preset_names

    if plot:
        check_figure_path(plot)
    results, rate, looped = {}, sample_rate or 48000, device or output_device
    for name in configs or (["default"] if looped else preset_names()):
        config, loop = options.config_of(name, sets), {}
        if looped:
            route = choose_route(config, device, output_device, sample_rate)
            config = with_deadlines(config, period_s(route, period))
            say(f"Playing a second of noise at -30 dBFS on {route.sink.name}.")
            rate, loop = route.sample_rate, {"loopback": round_trip(config, route, period)}
        else:
            config = with_deadlines(config, (period or USUAL_PERIOD) / rate)
        results[name] = benchmark(config, rate, duration) | loop
    report = {"sample_rate": rate, "configs": results}
    if as_json:
        print(json.dumps(report))
    else:
        print_results(report)
    if plot:
        save_figure(callback_loads(results, SAFE_SHARE), plot)


def print_results(report: dict[str, Any]) -> None:
    for name, result in report["configs"].items():
        _print_result(name, report["sample_rate"], result)


def _print_result(name: str, rate: int, result: dict[str, Any]) -> None:
    print(f"{name} at {rate} Hz: measured delay {result['delay_ms']:.2f} ms ({result['delay_samples']} samples)")
    rows = [
        (row["period"], *(f"{row[key]:.0f}" for key in row if key.endswith("_us")), f"{row['share_of_deadline']:.1%}")
        for row in result["callbacks"]
    ]
    print_table(("period", "median µs", "p99 µs", "p99.9 µs", "max µs", "p99.9 of deadline"), rows, text_columns=())
    print(f"Smallest safe period: {result['smallest_safe_period'] or 'none of these'}")
    for row in result["workers"]:
        print(
            "The worker at {place} takes {median_ms:.2f} ms for a block of {block_ms:g} (p99 {p99_ms:.2f}), and has "
            "{deadline_ms:g}.".format(**row)
        )
    if loop := result.get("loopback"):
        claim = "nothing believable" if loop["portaudio_claims_ms"] is None else f"{loop['portaudio_claims_ms']:.2f} ms"
        print(
            "Round trip at period {period}: {round_trip_ms:.2f} ms = algorithm {algorithm_ms:.2f} + resampling "
            "{resampling_ms:.2f} + driver {driver_ms:.2f}\n"
            "PortAudio claims {claim} for the driver. Xruns meanwhile: {xruns}".format(**loop, claim=claim)
        )
    print()
