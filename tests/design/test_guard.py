"""The guard is called as a plain ASGI function, so these tests open no connection."""

import asyncio

import pytest

from msm.design import server
from msm.design.guard import Guard

HOST, ORIGIN = "127.0.0.1:8123", "http://127.0.0.1:8123"


def answer(kind, path="/secret/", host=HOST, origin=ORIGIN):
    sent = []

    async def app(scope, receive, send):
        await send({"type": "http.response.start", "status": 200})

    async def send(message):
        sent.append(message)

    given = {b"host": host, b"origin": origin}
    headers = [(name, value.encode()) for name, value in given.items() if value]
    scope = {"type": kind, "path": path, "headers": headers}
    asyncio.run(Guard(app, 8123, "secret")(scope, None, send))
    return sent[0]


@pytest.mark.parametrize("kind", ["http", "websocket"])
def test_the_launch_address_is_let_through(kind):
    assert answer(kind)["status"] == 200
    assert answer(kind, "/secret/a.js", "localhost:8123", "http://localhost:8123")["status"] == 200


@pytest.mark.parametrize(
    "wrong",
    [
        *({"path": path} for path in ("/", "/secre/", "/secrets/", "/a/secret/", "/é/")),
        *({"origin": origin} for origin in ("null", "http://other.test", "http://127.0.0.1:1")),
        {"host": "other.test:8123", "origin": "http://other.test:8123"},
        {"host": None},
    ],
)
def test_a_wrong_token_host_or_origin_is_refused(wrong):
    assert answer("http", **wrong)["status"] == 403
    assert answer("websocket", **wrong)["type"] == "websocket.close"


def test_only_a_socket_must_give_its_origin():
    assert answer("http", origin=None)["status"] == 200
    assert answer("websocket", origin=None)["type"] == "websocket.close"


def test_the_page_cannot_be_framed():
    assert b"frame-ancestors 'none'" in dict(answer("http")["headers"])[b"content-security-policy"]


def test_the_server_listens_on_loopback_and_names_a_port_in_use():
    with server._listen(0) as listener:
        host, port = listener.getsockname()
        assert host == "127.0.0.1"
        with pytest.raises(ValueError, match=f"port {port} is in use"):
            server._listen(port)


def test_a_missing_extra_is_named(command, monkeypatch):
    monkeypatch.setattr(server, "find_spec", lambda name: None)
    status, _, err = command("design", "model.yaml")
    assert status == 2
    assert "msm-actuarial[design]" in err
