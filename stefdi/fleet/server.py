"""A read-only JSON API over the gold table, and the dashboard that uses it."""

import base64
import gzip
import hashlib
import ipaddress
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import waitress
from flask import Flask, Response, abort, request
from werkzeug.exceptions import HTTPException

from stefdi.errors import StefdiError, require
from stefdi.fleet.grid import instant_of
from stefdi.fleet.queries import Gold
from stefdi.fleet.readings import LAST_INSTANT
from stefdi.fleet.store import Store

USUAL_DEVICES, MAX_DEVICES = 20, 1000
PAGE = Path(__file__).with_name("dashboard")
COMPRESSED_FROM = 10_000  # bytes


def _headers() -> dict[str, str]:
    """The page's one inline script is allowed by its hash."""
    (script,) = re.findall("<script>(.*?)</script>", (PAGE / "index.html").read_text("utf-8"), re.S)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'self'; script-src 'self' 'sha256-{digest}'; frame-ancestors 'none'"
    return {
        "Content-Security-Policy": policy,
        "X-Content-Type-Options": "nosniff",
        "Cache-Control": "no-cache",
        "Vary": "Accept-Encoding",
    }


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    return host.lower() == "localhost"


def _instant(name: str) -> int | None:
    if not (text := request.args.get(name)):
        return None
    with suppress(ValueError, OverflowError):
        # In a query, the + of a time zone arrives as a space.
        instant = instant_of(datetime.fromisoformat(text[:11] + text[11:].replace(" ", "+")))
        if 0 <= instant < LAST_INSTANT:
            return instant
    raise StefdiError(f"`{name}` needs a time like 2026-06-02T08:00Z, from 1970 to 2199.")


def make_app(store: Store, only_loopback: bool = True) -> Flask:
    app = Flask(__name__, static_folder=PAGE, static_url_path="")
    headers, standings = _headers(), None

    def gold() -> Gold:
        nonlocal standings
        found = Gold.of(store, _instant("from"), _instant("until"), standings)
        standings = found.standings
        return found

    @app.before_request
    def refuse_other_names() -> None:
        # Without this, a web page could point its own name at this port, and read the fleet.
        name = request.host if request.host.endswith("]") else request.host.rsplit(":", 1)[0]
        if only_loopback and not is_loopback(name):
            abort(403, "This server answers only to localhost.")

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(headers)
        is_large = response.is_json and (response.content_length or 0) >= COMPRESSED_FROM
        if is_large and request.accept_encodings["gzip"]:
            response.set_data(gzip.compress(response.get_data(), compresslevel=1))
            response.content_encoding = "gzip"
        return response

    @app.errorhandler(HTTPException)
    def http_error(error: HTTPException) -> Any:
        return {"error": error.description}, error.code

    @app.errorhandler(StefdiError)
    def own_error(error: StefdiError) -> Any:
        return {"error": str(error)}, 400

    @app.get("/")
    def dashboard() -> Response:
        return app.send_static_file("index.html")

    @app.get("/api/states")
    def states() -> Any:
        found = gold().states(name := request.args.get("device") or None)
        if name and not found["devices"]:
            abort(404, f"{name} has no window before {found['at']}.")
        return found

    @app.get("/api/summary")
    def summary() -> Any:
        return gold().summary()

    @app.get("/api/devices")
    def devices() -> Any:
        limit = request.args.get("limit", USUAL_DEVICES, int)
        is_number = request.args.get("limit", str(limit)) == str(limit)
        require(is_number and 1 <= limit <= MAX_DEVICES, f"`limit` must be 1 to {MAX_DEVICES}.")
        return gold().worst_devices(limit)

    def device() -> str:
        require(request.args.get("device"), f"Name a device: {request.path}?device=ID.")
        return request.args["device"]

    @app.get("/api/history")
    def history() -> Any:
        found = gold().history(device(), "confirmed")
        if not found["windows"]:
            abort(404, f"{found['deviceID']} has no window in that time.")
        return found

    @app.get("/api/readings")
    def readings() -> Any:
        return gold().readings(device())

    return app


def serve(store: Store, host: str, port: int, on_ready: Callable[[str], None]) -> None:
    Gold.of(store)
    try:
        server = waitress.create_server(make_app(store, is_loopback(host)), host=host, port=port)
    except (OSError, ValueError) as error:
        raise StefdiError(f"Cannot listen on {host}, port {port}: {error}") from None
    bound = getattr(server, "effective_port", None) or server.effective_listen[0][1]
    on_ready(f"http://{f'[{host}]' if ':' in host else host}:{bound}/")
    server.run()
