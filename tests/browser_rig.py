"""Headless Chromium, and a plain client of the pages' WebSocket."""

import json
import os
import shutil
import socket
import threading
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import websocket

DESKTOP, PHONE = (1440, 1240), (390, 844)


def chromium():
    """Under CI, a missing browser is a failure rather than a skip."""
    programs = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not all(programs):
        (pytest.fail if os.environ.get("HEARPROC_REQUIRE_BROWSER") else pytest.skip)("needs chromium and chromedriver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = programs[0]
    quiet = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
    as_root = ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    for flag in "headless", "mute-audio", "autoplay-policy=no-user-gesture-required", *quiet.split(), *as_root:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    return webdriver.Chrome(options, webdriver.ChromeService(programs[1]))


def visit(browser, link, size):
    metrics = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": size == PHONE}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(link)


def find(browser, selector):
    return browser.find_element("css selector", selector)


def tap(browser, selector):
    swipe(browser, selector, 0.5, 0, 0)


def swipe(browser, selector, share, across, down):
    """With a finger that lands at that `share` of its width, in the middle of the screen."""
    script = "arguments[0].scrollIntoView({block: 'center'}); return arguments[0].getBoundingClientRect().toJSON()"
    box = browser.execute_script(script, find(browser, selector))
    x, y = box["x"] + share * box["width"], box["y"] + box["height"] / 2
    moves = [("touchMove", [{"x": x + across * k / 8, "y": y + down * k / 8}]) for k in range(1, 9) if across or down]
    for kind, points in ("touchStart", [{"x": x, "y": y}]), *moves, ("touchEnd", []):
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


def check_looks(browser, name):
    """Nothing sticks out sideways. If HEARPROC_SCREENSHOTS names a folder, the view is kept there."""
    widest, seen = browser.execute_script("return [document.documentElement.scrollWidth, innerWidth]")
    assert widest <= seen in (DESKTOP[0], PHONE[0])
    for scheme in ("dark", "light") if (folder := os.environ.get("HEARPROC_SCREENSHOTS")) else ():
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        browser.save_screenshot(Path(folder) / f"{name}-{scheme}.png")


def printed_links(product, count):
    links = (line.split()[-1] for line in product.stderr if "'s page: " in line)
    return [next(links) for _ in range(count)]


# Wine lacks the client's options for keeping a connection alive, and no test needs them.
websocket.DEFAULT_SOCKET_OPTION[:] = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]


class Client:
    """`news` holds the latest of each topic, and `texts` all that came."""

    def __init__(self, link, **options):
        address, mark, query = link.replace("http", "ws", 1).partition("?")
        self.socket = websocket.create_connection(f"{address.rstrip('/')}/socket{mark}{query}", timeout=30, **options)
        self.news, self.texts, self._asked = {}, [], 0

    def take(self):
        self.texts.append(self.socket.recv())
        self.news |= json.loads(self.texts[-1])
        return self.news["replies"]

    def ask(self, kind, **fields):
        self._asked += 1
        self.socket.send(json.dumps({"type": kind, "id": self._asked, **fields}))
        while not (replies := [reply for reply in self.take() if reply["id"] == self._asked]):
            pass
        return replies[0]


class Relay:
    """Between a page and its server. While `flowing` is clear it holds all back, as a network that stalls does."""

    def __init__(self, link):
        self._listener, self._port = socket.create_server(("127.0.0.1", 0)), urlsplit(link).port
        self.link = link.replace(str(self._port), str(self._listener.getsockname()[1]))
        self.flowing = threading.Event()
        self.flowing.set()
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                pair = self._listener.accept()[0], socket.create_connection(("127.0.0.1", self._port))
                for ends in pair, pair[::-1]:
                    threading.Thread(target=self._pass, args=ends, daemon=True).start()

    def _pass(self, source, destination):
        with suppress(OSError), destination:
            while (data := source.recv(65536), self.flowing.wait())[0]:
                destination.sendall(data)
