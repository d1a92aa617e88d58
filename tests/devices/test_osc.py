"""OSC as real clients send it, and what a blinded run shows, against a `Live` on JACK in another process."""

import json
import math
import socket
import struct
import sys
from contextlib import suppress

import pytest
import soundfile
from helpers import noise
from hypothesis import given
from hypothesis import strategies as st
from jack_rig import RATE, wait_for
from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import build_msg
from test_scripting import osc_port, script

from hearproc.devices.osc_packets import Message, messages_in


def message(name, *values):
    return build_msg(f"/hearproc/{name}", list(values)).dgram


def bundle(*packets):
    return b"#bundle\0" + struct.pack(">Q", 1) + b"".join(struct.pack(">i", len(x)) + x for x in packets)


class Client:
    def __init__(self, rig, folder, *arguments):
        soundfile.write(folder / "in.wav", noise(RATE, level=0.01), RATE, "FLOAT")
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(20)
        self.address = "127.0.0.1", osc_port(rig.start("live", "--input", folder / "in.wav", "--osc", 0, *arguments))

    def ask(self, *packets):
        """The answers, up to that to a last question."""
        for packet in *packets, message("fade_in"):
            self.socket.sendto(packet, self.address)
        answers = iter(lambda: OscMessage(self.socket.recv(2**16)), None)
        return [(each.address[10:], *each.params) for each in iter(lambda: _unless_last(next(answers)), None)]


def _unless_last(answer):
    return None if answer.address == "/hearproc/fade_in" else answer


def test_nested_bundles_are_read_in_order():
    packet = bundle(message("a", 1), bundle(bundle(), message("b", 2.5), bundle(message("c", "x"))), message("d", True))
    assert [(each.address[-1], *each.values) for each in messages_in(packet)] == [
        ("a", 1),
        ("b", 2.5),
        ("c", "x"),
        ("d", 1),
    ]
    assert list(messages_in(b"/hearproc/reset\0,I\0\0")) == [Message("/hearproc/reset", (1,))]
    assert [each.fault for each in messages_in(packet[:-3])] == ["", "", "", "it is cut short"]


@given(st.binary(max_size=12), st.integers(0, 90))
def test_a_damaged_packet_never_raises(rubbish, place):
    packet = bundle(message("mute", 1), bundle(message("program", "b")))
    assert len(list(messages_in(packet[:place] + rubbish + packet[place + len(rubbish) :]))) < 9


def test_all_is_obeyed_in_order_or_answered(rig, tmp_path):
    client = Client(rig, tmp_path, "--program", "b=cardioid")
    tuning = message("p", 1.0), message("program", 1.0), message("p", 1.5), message("program", "a")
    assert (
        client.ask(bundle(*[message("yaw_deg", 0.01 * k) for k in range(1500)], *tuning, message("mute", True))) == []
    )
    assert client.ask(message("mute"), message("p"), message("program", "b"), message("p")) == [
        ("mute", 1),
        ("p", 1),
        ("p", 1.5),
    ]
    for packet, word in [
        (message("volume_db", 3), "muted"),
        (message("volume-db", -3), "Did you mean volume_db"),
        (message("volume_*", -3), "pattern"),
        (b"/volume\0,f\0\0\0\0\0\0", "no address /volume"),
        (message("volume_db", None), "type 'N'"),
        (message("volume_db", 1.0)[:-2], "cut short"),
        (bundle(message("mute", False), message("volume_db", 30)), "limit of +10"),
    ]:
        ((name, text),) = client.ask(packet)
        assert name == "error"
        assert word in text


@pytest.mark.parametrize("beside", [0, 2200])  # alone it fits into the queue, and in a bundle it does not
def test_a_mute_survives_a_flood_and_what_came_before_does_not_undo_it(rig, tmp_path, beside):
    client = Client(rig, tmp_path, "--config", "unprocessed")
    with socket.socket(type=socket.SOCK_DGRAM) as flood:
        for _ in range(7):  # more than may wait
            flood.sendto(bundle(*[message("status")] * 2200, message("mute", 0)), client.address)
        flood.sendto(bundle(*[message("status")] * beside, message("mute", 1)), client.address)
    client.socket.settimeout(0.5)

    def muted():
        with suppress(TimeoutError):
            return [each for each in client.ask(message("mute")) if each[0] == "mute"]

    assert wait_for(muted, "an answer")[-1] == ("mute", 1)


def test_answers_can_go_to_a_reply_port(rig, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.settimeout(20)
        client = Client(rig, tmp_path, "--config", "unprocessed", "--osc-reply", listener.getsockname()[1])
        client.socket.sendto(message("program"), client.address)
        assert OscMessage(listener.recv(999)).params == ["a"]


def test_a_blinded_run_shows_the_same_of_every_program(rig, tmp_path):
    soundfile.write(tmp_path / "in.wav", noise(RATE, level=0.01), RATE, "FLOAT")
    text = """
        import json
        from hearproc.engine.named_controls import NAMES
        more = {"b": "cardioid", "c": "paper", "d": "quality"}
        with hearproc.Live(hearproc.load_config(), input="in.wav", programs=more, blind=True, period=1024.0) as live:
            for name in "look_deg", "floor_db", "bypass":
                with pytest.raises(hearproc.HearprocError, match=f"{name} is hidden in a blinded run"):
                    live.set(name, 0)
            for name in live.programs:
                live.set("program", name)
                live.wait(0.1)
                status, signals = live.status(), live.signals()
                shown = [live.get(each) for each in NAMES if each != "program"], status["beamformer"], status["alerts"]
                print(json.dumps([shown, status["held_back_db"], signals["ears"].shape, float(signals["gains"][9])]))
        """
    lines = script(rig, text, tmp_path)[0].splitlines()
    assert (len(lines), len(set(lines))) == (4, 1)
    assert math.isnan(json.loads(lines[0])[-1])


@pytest.mark.slow
@pytest.mark.parametrize("closed", [True, False])
def test_a_script_ends_well_after_its_server_has_gone_or_with_its_live_open(rig, tmp_path, closed):
    text = f"""if True:
        import hearproc, threading
        live = hearproc.Live(hearproc.load_config("unprocessed"), "system", record="run")
        live.wait(0.3)
        if {closed}:
            live.close()
        del threading.Thread.start  # as at the exit of Python 3.12.0
        print(flush=True)
        input()
        """
    product = rig.start("-c", text, command=[sys.executable], cwd=tmp_path, stdin=-1)
    product.stdout.readline()
    if closed:
        rig.server.terminate()
        rig.server.wait(20)
    assert (product.communicate("\n", timeout=30)[1], product.returncode) == ("", 0)
    assert soundfile.info(tmp_path / "run" / "output.wav").duration > 0.3
