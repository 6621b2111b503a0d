"""The web application of a book, in this process or on a loopback socket."""

import html
import re
import socket
import threading
from contextlib import contextmanager

import httpx
import uvicorn
from fastapi.testclient import TestClient

from taildiv.service.config.model import WebConfig
from taildiv.service.web.app import create_app

TOKEN = "correct-horse-battery"
ODD_BOOK = "../<b>é/\"q' %41?#&/runs"
ODD_STRATEGY = "</script><b>\"s'&"
ODD_SYMBOLS = ["<b>A</b>", "=1+1", "BRK/B", 'O\'N "x"&y']


def words(page):
    """The text that a reader sees."""
    text = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", page, flags=re.S)
    return " ".join(html.unescape(text).split())


@contextmanager
def app_of(book, host="127.0.0.1", **web):
    with book.store() as store:
        yield create_app(book.config.model_copy(update={"web": WebConfig(**web)}), store, host)


@contextmanager
def client_of(book, host="127.0.0.1", **web):
    with app_of(book, host, **web) as app, TestClient(app, "http://localhost") as client:
        yield client


@contextmanager
def serving(app):
    """Gives the address. The socket listens at once, so early requests simply wait."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off", ws="none"))
        thread = threading.Thread(target=server.run, args=([listener],))
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def live_client_of(book):
    """For names with a per cent sign, which TestClient decodes twice."""
    with (
        app_of(book) as app,
        serving(app) as url,
        httpx.Client(base_url=url, timeout=120, trust_env=False) as client,
    ):
        yield client
