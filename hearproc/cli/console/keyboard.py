"""Single key presses from a terminal."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

ReadKeys = Callable[[float], list[str]]  # waits up to so many seconds; arrows come as left, right, up and down

if sys.platform == "win32":
    import msvcrt

    @contextmanager
    def keyboard() -> Iterator[ReadKeys]:
        def read(timeout_s: float) -> list[str]:
            time.sleep(timeout_s)
            arrows, keys = {"K": "left", "M": "right", "H": "up", "P": "down"}, []
            while msvcrt.kbhit():
                # A letter can have a special key's prefix for its code. Only after getch does kbhit tell the two apart.
                key = msvcrt.getch().decode("latin-1")
                special = key in "\0\xe0" and msvcrt.kbhit()
                keys.append(arrows.get(msvcrt.getch().decode("latin-1"), "") if special else key)
            return keys

        yield read

else:
    import select
    import termios
    import tty

    @contextmanager
    def keyboard() -> Iterator[ReadKeys]:
        descriptor = sys.stdin.fileno()

        def read(timeout_s: float) -> list[str]:
            if not select.select([descriptor], [], [], timeout_s)[0]:
                return []
            arrows = {"D": "left", "C": "right", "A": "up", "B": "down"}
            typed = os.read(descriptor, 1024).decode(errors="ignore")
            keys = re.findall(r"\x1b[\[O][0-9;]*.|.", typed, re.DOTALL)
            return [arrows.get(key[-1], "") if len(key) > 1 else key for key in keys]

        before = termios.tcgetattr(descriptor)
        tty.setcbreak(descriptor)
        try:
            yield read
        finally:
            with suppress(termios.error):  # the terminal may be gone
                termios.tcsetattr(descriptor, termios.TCSAFLUSH, before)
