"""Where the weights are looked for, and their download from a server on this machine."""

import os
import subprocess
import sys
import threading
import time

import pytest

from etn import EtnError
from etn.teaching import Nequix, _download, weights_file

NAME = _download.FILE_NAME


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "home/.cache/etn/teachers"


def put(folder, content):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / NAME).write_bytes(content)
    return folder / NAME


def test_the_order_of_the_search(published, server, cache, tmp_path, monkeypatch):
    monkeypatch.setenv("ETN_TEACHERS", str(tmp_path / "own"))
    for folder in tmp_path / "home/.cache/nequix/models", cache, tmp_path / "own":
        assert put(folder, published) == weights_file()
    monkeypatch.delenv("ETN_TEACHERS")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "other"))
    assert put(tmp_path / "other/etn/teachers", published) == weights_file()
    assert server.requests == 0


def test_it_downloads_once_and_aloud(published, server, cache, tmp_path, caplog):
    server.answer = lambda handler: handler.send(published)
    with pytest.raises(EtnError, match="no weights yet"):
        weights_file(download=False)
    assert server.requests == 0
    for folder in cache, tmp_path / "home/.cache/nequix/models":
        put(folder, published[:1000])
    assert weights_file() == weights_file() == cache / NAME
    assert (cache / NAME).read_bytes() == published
    assert (server.requests, os.listdir(cache)) == (1, [NAME])
    assert [_download.ADDRESS in text for text in caplog.messages] == [True]


def trickle(handler, content):
    handler.send(b"", len(content))
    for byte in content[:200]:
        handler.wfile.write(bytes([byte]))
        time.sleep(0.01)


FAULTS = {
    "cut short": (lambda h, c: h.send(c[:5000], len(c)), "ends after 5,000 of"),
    "wrong content": (lambda h, c: h.send(c[:-1] + b"?"), "SHA-256"),
    "too long": (lambda h, c: h.send(c + c), "SHA-256"),
    "missing": (lambda h, c: h.send_error(404), "Not Found"),
    "no HTTP": (lambda h, c: h.wfile.write(b"hello\r\n\r\n"), "answer is broken"),
    "hung up": (lambda h, c: None, "answer is broken"),
    "silence": (lambda h, c: h.rfile.read(1), "timed out"),
    "trickle": (trickle, "timed out"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failure_keeps_nothing_and_says_what_to_do(fault, published, server, cache, monkeypatch):
    answer, cause = FAULTS[fault]
    server.answer = lambda handler: answer(handler, published)
    if limit := {"silence": "SILENCE", "trickle": "DEADLINE"}.get(fault):
        monkeypatch.setattr(_download, limit, 0.1)
    with pytest.raises(EtnError, match=cause) as error:
        weights_file()
    for part in _download.ADDRESS, str(cache / NAME), "ETN_TEACHERS":
        assert part in str(error.value)
    assert os.listdir(cache) == []


def test_no_server_and_no_place(server, tmp_path, monkeypatch):
    server.shutdown()
    server.server_close()
    with pytest.raises(EtnError, match=r"refused.*put it at"):
        weights_file()
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    with pytest.raises(EtnError, match=r"Not a directory.*ETN_TEACHERS"):
        weights_file()


def test_two_processes_at_once(published, server, cache):
    both = threading.Barrier(2, timeout=60)

    def answer(handler):
        handler.send(published[:5000], len(published))
        both.wait()
        handler.wfile.write(published[5000:])

    server.answer = answer
    pinned = {name: getattr(_download, name) for name in ("ADDRESS", "SHA256", "SIZE")}
    code = (
        f"from etn.teaching import _download; vars(_download).update({pinned!r});"
        " from etn.cli import main; main(['download'])"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    for process in [subprocess.Popen([sys.executable, "-c", code], **pipes) for _ in range(2)]:
        out, err = process.communicate()
        assert (process.returncode, out) == (0, f"{cache / NAME}\n"), err
        assert "downloading the teacher" in err
    assert (server.requests, os.listdir(cache)) == (2, [NAME])
    assert (cache / NAME).read_bytes() == published


@pytest.mark.parametrize("cut", [slice(0), slice(-1), slice(None, None, -1)])
def test_any_other_file_is_refused(cut, published, server, tmp_path, monkeypatch):
    path = put(tmp_path / "own", published[cut])
    monkeypatch.setenv("ETN_TEACHERS", str(path.parent))
    for given in None, path:
        with pytest.raises(EtnError, match=f"{NAME}: not the weights of Nequix-OMat-1"):
            Nequix(given)
    with pytest.raises(EtnError, match="cannot read"):
        Nequix(tmp_path)
    assert server.requests == 0
