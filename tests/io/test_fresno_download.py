import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from mate.errors import MateError
from mate.io import fresno_download
from mate.io.fresno import download

HELLO_BLOB = "ce013625030ba8dba906f756967f9e9ca394464a"  # echo hello | git hash-object --stdin


@pytest.fixture
def published(tmp_path, monkeypatch):
    """A folder in the mirror's layout, and a list of files that names only its own."""
    folder = tmp_path / "published"
    (folder / "repo").mkdir(parents=True)
    for name in ("links.csv", "hour.csv", "year.csv.gz"):
        (folder / "repo" / name).write_bytes(b"hello\n")
    sha256 = "sha256:" + hashlib.sha256(b"hello\n").hexdigest()
    rows = [
        f"network,{sha256},repo/links.csv",
        f"peak,{sha256},repo/hour.csv",
        f"all,git-blob:{HELLO_BLOB},repo/year.csv.gz",
    ]
    (tmp_path / "files.csv").write_text("\n".join(["part,hash,path", *rows]))
    monkeypatch.setattr(fresno_download, "MANIFEST", tmp_path / "files.csv")
    monkeypatch.delenv("MATE_DATA_MIRROR", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return folder


@pytest.fixture
def server(published):
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=published)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        server.url = f"http://127.0.0.1:{server.server_port}"
        yield server
        server.shutdown()


@pytest.fixture(params=["web", "mirror"])
def fetch(request, tmp_path, published, server, monkeypatch):
    if request.param == "mirror":
        monkeypatch.setenv("MATE_DATA_MIRROR", str(published))
    return partial(download, tmp_path / "raw", base_url=server.url + ("" if request.param == "web" else "/unused"))


@pytest.mark.parametrize(("hours", "name"), [("peak", "hour.csv"), ("all", "year.csv.gz")])
def test_the_chosen_hours_are_fetched(fetch, hours, name):
    assert {path.name: path.read_text() for path in fetch(hours).iterdir()} == {"links.csv": "hello\n", name: "hello\n"}


@pytest.mark.parametrize(("hours", "name"), [("peak", "hour.csv"), ("all", "year.csv.gz")])
def test_an_altered_file_is_not_kept(tmp_path, fetch, published, hours, name):
    (published / "repo" / name).write_text("altered")
    with pytest.raises(MateError, match="not the published file"):
        fetch(hours)
    assert [path.name for path in (tmp_path / "raw").iterdir()] == ["links.csv"]


def test_only_damaged_files_are_fetched_again(fetch, published):
    raw = fetch()
    (raw / "hour.csv").write_text("hel")
    (published / "repo" / "links.csv").unlink()
    assert (fetch() / "hour.csv").read_text() == "hello\n"


def test_a_missing_file_names_the_mirror_setting(fetch, published):
    (published / "repo" / "hour.csv").unlink()
    with pytest.raises(MateError, match="hour.csv.*MATE_DATA_MIRROR"):
        fetch()


def test_without_a_connection_the_message_says_what_to_do(tmp_path, server):
    server.verify_request = lambda *request: False
    with pytest.raises(MateError, match="Connect to the internet.*MATE_DATA_MIRROR"):
        download(tmp_path / "raw", base_url=server.url)
    assert list((tmp_path / "raw").iterdir()) == []


def test_unknown_hours_are_refused(fetch):
    with pytest.raises(MateError, match="'peak'.*'all'"):
        fetch("night")
