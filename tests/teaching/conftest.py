"""Random weights in the makers' layout, and a server of our own in the place of theirs."""

import hashlib
import io
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from etn.teaching import _download

SETTINGS = {
    "atomic_numbers": [*range(1, 84), *range(89, 95)],
    "cutoff": 6.0,
    "n_layers": 4,
    "radial_mlp_layers": 2,
    "radial_polynomial_p": 6.0,
    "avg_n_neighbors": 39.2,
    "scale": 0.8,
    "shift": -3.5,
}
GIVEN_FOLDER = os.environ.get("ETN_TEACHERS")


def random_layer(rng, ins, outs):
    sums = [
        sum(n for a, n in enumerate(ins) for b in range(abs(a - c), min(a + c, 3) + 1, 2))
        for c in range(len(outs))
    ]

    def draw(shapes, scale=1.0):
        return [np.float32(scale * rng.normal(size=shape)) for shape in shapes]

    return {
        "radial": draw([(8, 64)]) + draw([(64, 64), (64, sum(sums))], 0.3),
        "before": draw(zip(ins, ins, strict=True)),
        "after": draw(zip(sums, outs, strict=True)),
        "skip": draw(zip(ins, outs, strict=False)),
        "gain": draw(outs, 4.0),
    }


@pytest.fixture(scope="session")
def random_network():
    rng, hidden, gated = np.random.default_rng(0), [128, 64, 32, 32], [256, 64, 32, 32]
    shapes = ([89], gated), (hidden, gated), (hidden, gated), (hidden, [128])
    layers = [random_layer(rng, *shape) for shape in shapes]
    lone, readout = np.float32(rng.normal(size=89)), np.float32(rng.normal(size=(128, 1)))
    file = io.BytesIO()
    file.write(json.dumps(SETTINGS).encode() + b"\n")
    for array in lone, *(a for layer in layers for group in layer.values() for a in group), readout:
        np.save(file, array)
    return SimpleNamespace(
        settings=SETTINGS, lone=lone, layers=layers, readout=readout, content=file.getvalue()
    )


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        self.server.answer(self)

    def send(self, content, length=None):
        self.send_response(200)
        self.send_header("Content-Length", str(length or len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """No test sees the user's caches, or any other address than this. It has no file at first."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as own:
        own.requests, own.answer = 0, lambda handler: handler.send_error(404)
        own.handle_error = lambda *_: None  # a client that gives up is expected
        monkeypatch.setattr(_download, "ADDRESS", f"http://127.0.0.1:{own.server_port}/weights")
        monkeypatch.setenv("HOME", str(tmp_path / "home"))
        monkeypatch.setenv("no_proxy", "*")
        for name in "XDG_CACHE_HOME", "ETN_TEACHERS":
            monkeypatch.delenv(name, raising=False)
        threading.Thread(target=own.serve_forever, args=[0.01]).start()
        yield own
        own.shutdown()


@pytest.fixture
def published(random_network, monkeypatch):
    """The random weights count as the published ones. Gives their bytes."""
    monkeypatch.setattr(_download, "SHA256", hashlib.sha256(random_network.content).hexdigest())
    monkeypatch.setattr(_download, "SIZE", len(random_network.content))
    return random_network.content


@pytest.fixture(scope="session")
def random_folder(random_network, tmp_path_factory):
    folder = tmp_path_factory.mktemp("teachers")
    (folder / _download.FILE_NAME).write_bytes(random_network.content)
    return folder


@pytest.fixture
def random_weights(published, random_folder, monkeypatch):
    monkeypatch.setenv("ETN_TEACHERS", str(random_folder))


@pytest.fixture
def real_weights(monkeypatch):
    if not GIVEN_FOLDER or not Path(GIVEN_FOLDER, _download.FILE_NAME).is_file():
        pytest.skip(f"ETN_TEACHERS names no folder with {_download.FILE_NAME}")
    monkeypatch.setenv("ETN_TEACHERS", os.path.abspath(GIVEN_FOLDER))
