"""The dashboard as a real process, and ways to reach it."""

import json
import subprocess
import sys
from contextlib import contextmanager
from threading import Thread
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

from werkzeug.exceptions import NotFound
from werkzeug.middleware.http_proxy import ProxyMiddleware
from werkzeug.serving import make_server

from tests.waiting import PATIENCE_SECONDS


@contextmanager
def serving(location):
    """The address of `stefdi fleet serve`."""
    command = [sys.executable, "-m", "stefdi", "fleet", "serve", location, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            found = server.stdout.readline().split()[-1]
            assert found.startswith("http://127.0.0.1:")
            yield found
        finally:
            server.kill()


@contextmanager
def running(app, port=0):
    """The address of a WSGI application, which a thread serves."""
    server = make_server("127.0.0.1", port, app, threaded=True)
    thread = Thread(target=server.serve_forever, args=[0.02])
    thread.start()
    try:
        yield f"http://127.0.0.1:{server.port}/"
    finally:
        server.shutdown()
        thread.join()


def proxy(prefix, target):
    """It strips the prefix, and passes the bare prefix on too, with no redirect of its own."""
    forward = ProxyMiddleware(
        NotFound(), {prefix: {"target": target, "remove_prefix": True}}, timeout=PATIENCE_SECONDS
    )

    def app(environ, start_response):
        if environ["PATH_INFO"] == prefix:
            environ["PATH_INFO"] += "/"
        return forward(environ, start_response)

    return app


def ask(address, route, method="GET", headers=None, **query):
    request = Request(
        f"{address}api/{route}?{urlencode(query)}", None, headers or {}, method=method
    )
    try:
        with build_opener(ProxyHandler({})).open(request, timeout=PATIENCE_SECONDS) as response:
            return response.status, json.load(response)
    except HTTPError as error:
        return error.code, json.load(error)
