"""A private PipeWire with virtual sound cards, reached through its JACK library or its ALSA plugin."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from helpers import COMMAND
from jack_rig import wait_for

_MODULES = "protocol-native", "metadata", "spa-node-factory", "client-node", "adapter", "link-factory", "access"
_CONFIG = """
context.properties = {{ core.daemon = true, core.name = pipewire-0, support.dbus = false,
    default.clock.rate = 48000, default.clock.quantum = 1024, default.clock.min-quantum = 1024 }}
context.spa-libs = {{ audio.convert.* = audioconvert/libspa-audioconvert, support.* = support/libspa-support }}
context.modules = [ {modules} ]
context.objects = [
    {{ factory = spa-node-factory, args = {{ factory.name = support.node.driver, node.name = clock,
        priority.driver = 1 }} }}
    {nodes}
]
"""
# Nodes with one description become one JACK client, as a card's playback and capture do.
_NODE = """{{ factory = adapter, args = {{ factory.name = support.null-audio-sink, node.name = {card}-{role},
    node.description = {card}, media.class = {kind}, audio.position = [ {channels} ],
    adapter.auto-port-config = {{ mode = dsp, monitor = true, position = preserve }} }} }}"""


class PipeWire:
    def __init__(self, **cards):
        """Each card has two outputs, with their monitors, and so many inputs."""
        if not (shutil.which("pipewire") and shutil.which("pw-jack")):
            (pytest.fail if os.environ.get("HEARPROC_REQUIRE_JACK") else pytest.skip)("needs pipewire and pw-jack")
        self._folder = tempfile.TemporaryDirectory()  # short, for a socket's name
        nodes = [
            _NODE.format(card=card, role=role, kind=kind, channels=" ".join(f"AUX{k}" for k in range(count)))
            for card, inputs in cards.items()
            for role, kind, count in (("out", "Audio/Sink", 2), ("in", "Audio/Source/Virtual", inputs))
        ]
        modules = " ".join(f"{{ name = libpipewire-module-{name} }}" for name in _MODULES)
        (config := Path(self._folder.name, "test.conf")).write_text(
            _CONFIG.format(modules=modules, nodes="\n".join(nodes))
        )
        self.environment = os.environ | {
            "XDG_RUNTIME_DIR": self._folder.name,
            "PIPEWIRE_RUNTIME_DIR": self._folder.name,
        }
        self._processes = [
            subprocess.Popen(["pipewire", "-c", config], env=self.environment, stderr=subprocess.DEVNULL)
        ]
        wait_for(
            lambda: self.tool("pw-link", "-o").count("\n") == sum(cards.values()) + 2 * len(cards),
            "PipeWire's ports",
            20,
        )

    def tool(self, *command):
        return subprocess.run(command, env=self.environment, capture_output=True, text=True, timeout=20).stdout

    def start(self, *arguments):
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self._processes.append(
            subprocess.Popen(["pw-jack", *COMMAND, *map(str, arguments)], env=self.environment, text=True, **pipes)
        )
        return self._processes[-1]

    def close(self):
        for process in reversed(self._processes):
            process.kill()
            process.wait()
        self._folder.cleanup()
