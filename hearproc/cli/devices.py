from hearproc.cli.messages import print_table


def devices() -> None:
    """List the audio devices, and say which host API has the least delay."""
    from hearproc.devices.routes import PLUG_IN, advice, list_devices

    if found := list_devices():
        print_table(("index", "name", "host API", "inputs", "outputs", "rate (Hz)"), found, text_columns=(1, 2))
    else:
        print(f"PortAudio finds no audio device. {PLUG_IN}")
    for line in advice(found):
        print(line)
