"""A private JACK dummy server, and a second client that plays into the product and listens to it."""

import os
import shutil
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager

import numpy as np
import pytest
import soundfile
from helpers import COMMAND, cli

RATE, PERIOD = 48000, 1024
# Always the same for a worker, so that JACK gives a killed server's slot, one of eight, to the next.
NAME = f"hearproc-test-{os.environ.get('PYTEST_XDIST_WORKER', 'gw0')}"


def require_jack():
    """The JACK-Client module. Under CI, a missing JACK is a failure rather than a skip."""
    try:
        import jack
        import sounddevice  # noqa: F401
    except (ImportError, OSError):
        jack = None
    if not (jack and shutil.which("jackd")):
        (pytest.fail if os.environ.get("HEARPROC_REQUIRE_JACK") else pytest.skip)("needs jackd, libjack and PortAudio")
    return jack


def wait_for(condition, what, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting for {what}"
        time.sleep(0.02)
    return result


def read(path):
    return soundfile.read(path, dtype="float32")[0]


def assert_replays(folder):
    cli("process", folder, folder.parent / "replayed.wav")
    recorded, replayed = read(folder / "output.wav"), read(folder.parent / "replayed.wav")
    assert len(recorded) > RATE // 4
    assert np.array_equal(replayed[: len(recorded)], recorded)


def script(rig, text, folder):
    product = rig.start("-c", "import hearproc, pytest\n" + textwrap.dedent(text), command=[sys.executable], cwd=folder)
    out, errors = product.communicate(timeout=60)
    assert product.returncode == 0, errors
    return out, errors


class Rig:
    def __init__(self):
        self.jack = require_jack()
        self.environment = os.environ | {"JACK_DEFAULT_SERVER": NAME, "JACK_NO_AUDIO_RESERVATION": "1"}
        self.products = []
        self.start_server()

    def start_server(self):
        # Synchronous, so that a busy machine delays a cycle and does not drop it.
        server = f"jackd -n {NAME} --no-realtime --sync -t 2000 -d dummy -C 4 -P 2 -r {RATE} -p {PERIOD}"
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.server = subprocess.Popen(server.split(), env=self.environment, **quiet)
        subprocess.run(["jack_wait", "-s", NAME, "-w", "-t", "20"], check=True, **quiet)

    def kill_server(self):
        self.server.kill()
        self.server.wait()

    def close(self):
        for process in self.products:
            process.kill()
            process.wait()
        self.server.terminate()
        try:
            self.server.wait(3)
        except subprocess.TimeoutExpired:  # it can wait for good on a client that was killed
            self.server.kill()
            self.server.wait()

    def start(self, *arguments, command=COMMAND, **options):
        options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        self.products.append(
            subprocess.Popen([*command, *map(str, arguments)], env=self.environment, text=True, **options)
        )
        return self.products[-1]

    def run(self, *arguments):
        product = self.start(*arguments)
        out, errors = product.communicate(timeout=60)
        return product.returncode, out, errors

    @contextmanager
    def client(self):
        client = self.jack.Client("rig", servername=NAME, no_start_server=True)
        try:
            yield client
        finally:
            client.close()

    @staticmethod
    def product_ports(client):
        """Its inputs and outputs, once its stream runs."""

        def connected():
            inputs, outputs = (client.get_ports("PortAudio", **{kind: True}) for kind in ("is_input", "is_output"))
            return outputs and client.get_all_connections(outputs[-1]) and (inputs, outputs)

        return wait_for(connected, "the product's ports")

    def play_and_capture(self, sound):
        """Feed `sound` to the running product, and return all that it gave meanwhile."""
        heard, position = [], [-len(sound)]
        with self.client() as player, self.client() as listener:
            sources = [player.outports.register(f"microphone_{k}") for k in range(4)]
            sinks = [listener.inports.register(f"ear_{k}") for k in range(2)]

            @player.set_process_callback
            def play(frames):
                block = sound[position[0] : position[0] + frames] if position[0] >= 0 else sound[:0]
                for port, channel in zip(sources, np.pad(block, ((0, frames - len(block)), (0, 0))).T, strict=True):
                    port.get_array()[:] = channel
                position[0] += frames * (position[0] >= 0)

            listener.set_process_callback(lambda _: heard.append(np.stack([port.get_array() for port in sinks], 1)))
            player.activate()
            listener.activate()
            inputs, outputs = self.product_ports(player)
            for source, destination in zip([*sources, *outputs], [*inputs, *sinks], strict=True):
                player.connect(source.name, destination.name)
            heard.clear()
            wait_for(lambda: len(heard) > 25, "the fade-in")
            position[0] = 0
            wait_for(lambda: position[0] > len(sound) + 4 * PERIOD, "the sound to end")
        return np.concatenate(heard)
