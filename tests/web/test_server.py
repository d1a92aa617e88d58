"""Who gets in, and how much they may send."""

import http.client
import json
import socket
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
import websocket
from browser_rig import Client
from jack_rig import wait_for

import hearproc
from hearproc.web.channel import View
from hearproc.web.server import WebServer


@contextmanager
def serving(place, news=dict):
    obeyed = []
    commands = {"note": obeyed.append, "mute": obeyed.append}
    views = {
        path: View(page, role, news, 0.02, commands, urgent=lambda message: message["type"] == "mute")
        for path, page, role in (("/", "panel.html", "first"), ("/wearer", "wearer.html", "second"))
    }
    with WebServer(place, ["first", "second"]) as server:
        server.serve(views)
        yield server.access, urlsplit(server.access.link("first", "/")).port, obeyed


def get(port, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
    connection.request("GET", path, headers=headers)
    return connection.getresponse()


def test_it_listens_on_loopback_and_serves_only_its_table():
    with serving(0) as (access, port, _):
        assert access.link("first", "/") == f"http://127.0.0.1:{port}/"
        assert b"<title>hearproc" in (page := get(port, "/")).read()
        assert "default-src 'self'" in page.headers["Content-Security-Policy"]
        assert get(port, "/panel.js", Host="localhost:9000").status == 200
        for path in "/../server.py", "/%2e%2e/server.py", "/pages/panel.html", "/panel.html":
            assert get(port, path).status == 404
        with pytest.raises(hearproc.HearprocError, match=f"Cannot listen for web on {port}: Address already in use"):
            WebServer(port, ["first"])


@pytest.mark.parametrize("name", ["other.example", "127.0.0.1.other.example", "localhost@other.example", "192.0.2.7"])
def test_a_foreign_host_or_origin_is_refused_on_the_socket_too(name):
    with serving(0) as (access, port, _):
        assert get(port, "/", Host=f"{name}:{port}").status == get(port, "/", Origin=f"http://{name}").status == 403
        foreign = f"http://{name}:{port}"
        for options in {"origin": foreign}, {"origin": foreign, "host": foreign[7:]}, {"origin": "null"}:
            with pytest.raises(websocket.WebSocketBadStatusException, match="403"):
                Client(access.link("first", "/"), **options)


def test_off_loopback_each_role_needs_its_token():
    with serving("0.0.0.0:0") as (access, port, _):
        first, second = access.tokens.values()
        assert access.link("second", "/wearer").endswith(f":{port}/wearer?token={second}")
        for path in "/", "/panel.js", "/wearer", "/?token=", "/?token=%C3%A9", f"/?token={second}", "/nothing":
            assert get(port, path).status == 403, path
        assert get(port, f"/wearer?token={first}").status == 200
        cookie = get(port, f"/wearer?token={second}").headers["Set-Cookie"].split(";")[0]
        assert (get(port, "/wearer.js", Cookie=cookie).status, get(port, "/", Cookie=cookie).status) == (200, 403)
        with pytest.raises(websocket.WebSocketBadStatusException, match="403"):
            Client(f"http://127.0.0.1:{port}/?token={second}")
        assert "error" not in Client(f"http://127.0.0.1:{port}/?token={first}").ask("note")


def test_nonsense_is_answered_and_an_oversized_message_ends_only_its_connection():
    with serving(0) as (access, _, obeyed):
        client = Client(link := access.link("first", "/"))
        for text in "", "[]", '{"type": []}', "[" * 5000, '{"type": "exec"}':
            client.socket.send(text)
            assert "`type` is note, mute" in wait_for(client.take, "the answer")[0]["error"]
        with pytest.raises((websocket.WebSocketException, OSError, json.JSONDecodeError)):
            client.ask("note", text="x" * 9000)
        assert not obeyed
        assert Client(link).ask("note") == {"id": 1}


def test_a_flood_is_cut_to_the_rate_but_its_mute_is_obeyed():
    with serving(0) as (access, _, obeyed):
        client, started = Client(access.link("first", "/")), time.monotonic()
        for kind in ["note"] * 2000 + ["mute"]:
            client.socket.send(json.dumps({"type": kind}))
        wait_for(lambda: obeyed[-1:] == [{"type": "mute"}], "the mute")
        assert 50 < len(obeyed) <= 52 + 50 * (time.monotonic() - started)


def test_a_page_that_reads_nothing_holds_up_no_other_and_no_news_piles_up():
    taken = []

    def news():
        taken.append(0)
        return {"large": f"{len(taken)}" + "x" * 2**20}

    with serving(0, news) as (access, _, obeyed):
        stalled = Client(access.link("first", "/"), sockopt=[(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)])
        time.sleep(1.5)
        assert 0 < len(taken) < 15
        stalled.socket.send('{"type": "mute"}')
        assert Client(access.link("second", "/wearer")).ask("note") == {"id": 1}
        assert len(obeyed) == 2
