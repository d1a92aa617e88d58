from hearproc.cli.messages import print_table


def devices() -> None:
    """List the audio devices."""
    from hearproc.devices.routes import PLUG_IN, list_devices

    if found := list_devices():
        print_table(("index", "name", "host API", "inputs", "outputs", "rate (Hz)"), found, text_columns=(1, 2))
    else:
        print(f"PortAudio finds no audio device. {PLUG_IN}")
