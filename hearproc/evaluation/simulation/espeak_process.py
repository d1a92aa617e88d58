"""A script: speaks the JSON request on its input, and writes 16-bit samples at 22050 Hz to its output.

eSpeak NG keeps hidden state between utterances, so only a new process gives the same sound for the same seed.
"""

import ctypes
import json
import os
import sys
from typing import Any

import espeakng_loader

_SYNCHRONOUS, _WORDS_A_MINUTE, _PITCH, _CHARACTER, _SSML = 2, 1, 3, 1, 0x10


def speak(text: str, voice: str, words_a_minute: int, pitch: int, seed: int, samples: int) -> None:
    left = samples

    @ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)
    def write(address: int, count: int, _: Any) -> bool:
        nonlocal left
        sys.stdout.buffer.write(ctypes.string_at(address, 2 * count) if count else b"")
        left -= count
        return left <= 0  # true stops the synthesis

    library = ctypes.CDLL(espeakng_loader.get_library_path())
    os.chdir(espeakng_loader.get_data_path())  # it has 160 bytes for that path, and on Windows only ASCII
    library.espeak_Initialize(_SYNCHRONOUS, 0, b".", 0)
    library.espeak_SetSynthCallback(write)
    library.espeak_SetVoiceByName(voice.encode())
    library.espeak_SetParameter(_WORDS_A_MINUTE, words_a_minute, 0)
    library.espeak_SetParameter(_PITCH, pitch, 0)
    library.espeak_ng_SetRandSeed(ctypes.c_long(seed))
    library.espeak_Synth(text.encode(), ctypes.c_size_t(len(text) + 1), 0, _CHARACTER, 0, _SSML, None, None)


if __name__ == "__main__":
    speak(**json.load(sys.stdin))
