"""SIGTERM while results move into their folder."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from mate.io.atomic import OutputFolder

TERMINATED = """
import itertools, os, pathlib, signal, sys
from mate.io.atomic import OutputFolder

def move_then_terminate(source, target, move=os.replace, moves=itertools.count()):
    move(source, target)
    if next(moves) >= 4:  # once a new file is in, and again at each move back
        signal.raise_signal(signal.SIGTERM)

os.replace = move_then_terminate
with OutputFolder(pathlib.Path(sys.argv[1])).staged() as scratch:
    for name in "ab":
        (scratch / name).write_text("new")
"""


def write(folder, text):
    with OutputFolder(folder).staged() as scratch:
        for name in "ab":
            (scratch / name).write_text(text)


def contents(folder):
    return {path.name: path.is_file() and path.read_text() for path in folder.iterdir()}


@pytest.fixture
def set_handler():
    earlier = signal.getsignal(signal.SIGTERM)
    yield lambda handler: signal.signal(signal.SIGTERM, handler)
    signal.signal(signal.SIGTERM, earlier)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_the_earlier_files_move_back_and_the_process_ends_as_terminated(tmp_path):
    write(tmp_path, "earlier")
    earlier = contents(tmp_path)
    assert subprocess.run([sys.executable, "-c", TERMINATED, tmp_path]).returncode == -signal.SIGTERM
    assert contents(tmp_path) == earlier


def test_no_handler_is_left_behind(tmp_path, set_handler):
    set_handler(signal.SIG_DFL)
    write(tmp_path, "new")
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_user_s_own_handler_decides(tmp_path, set_handler, monkeypatch):
    def own(*_):
        pass

    def watched_move(source, target, move=os.replace):
        handlers.add(signal.getsignal(signal.SIGTERM))
        move(source, target)

    handlers = set()
    set_handler(own)
    monkeypatch.setattr(os, "replace", watched_move)
    write(tmp_path, "new")
    assert handlers == {own} == {signal.getsignal(signal.SIGTERM)}


def test_another_thread_can_write(tmp_path, set_handler):
    set_handler(signal.SIG_DFL)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(write, tmp_path, "new").result()
    assert contents(tmp_path)["b"] == "new"
