"""Serve the design page on this computer alone."""

from __future__ import annotations

import contextlib
import secrets
import socket
import threading
import webbrowser
from importlib.util import find_spec
from pathlib import Path

from msm.design.draft import Draft
from msm.design.folder import Decode
from msm.design.guard import LOOPBACK, Guard
from msm.design.solve import Solver
from msm.errors import MsmError


def serve(path: Path, decode: Decode, port: int, open_browser: bool) -> None:
    """Print the address of the page for a model file, and serve it until interrupted."""
    if find_spec("nicegui") is None:
        fix = 'Install it: pip install "msm-actuarial[design]".'
        raise MsmError("the design page needs NiceGUI, which is not installed", fix=fix)
    draft = Draft(path, decode)

    import uvicorn
    from fastapi import FastAPI
    from nicegui import ui

    from msm.design.page import Page

    with _listen(port) as listener, contextlib.closing(Solver(draft.folder)) as solver:
        port, token = listener.getsockname()[1], secrets.token_urlsafe(24)

        def show_page() -> None:
            Page(path, draft, solver)

        app = FastAPI(openapi_url=None)
        ui.run_with(
            app,
            root=show_page,
            title="msm design",
            mount_path=f"/{token}",
            reconnect_timeout=30,
            show_welcome_message=False,
        )
        address = f"http://{LOOPBACK}:{port}/{token}/"
        print(
            f"Open {address}\nPress Ctrl+C to stop. Edits that are not saved are lost.", flush=True
        )
        if open_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        config = uvicorn.Config(
            Guard(app, port, token), log_level="warning", timeout_graceful_shutdown=2
        )
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        fix = "Leave out --port, and a free one is chosen."
        raise MsmError(f"port {port} is in use or not allowed", fix=fix) from error
