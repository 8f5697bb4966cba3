"""The line of progress, as a terminal receives it."""

import os
import select
import sys
import threading

import pytest

from msm.io import progress
from msm.io.progress import showing_progress, track

posix = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")


@pytest.fixture
def terminal(monkeypatch):
    """A terminal's stream, and a function that reads its screen until some text appears."""
    screen, device = os.openpty()
    monkeypatch.setenv("TERM", "xterm")

    def read_until(text):
        shown = ""
        while text not in shown:
            assert select.select([screen], [], [], 20)[0], shown
            shown += os.read(screen, 4096).decode()
        return shown

    with open(device, "w", buffering=1) as stream:
        yield stream, read_until
    os.close(screen)


@posix
def test_slow_work_shows_its_steps_and_output_starts_on_a_clean_line(terminal, monkeypatch, capsys):
    stream, read_until = terminal
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with showing_progress():
            read_until("Working")
            for step in track("Sensitivities", range(2)):
                read_until(f" {50 * step}%")
            print("the result")
            print("a warning", file=sys.stderr)
    assert "\x1b[2Ka warning" in read_until("a warning")
    assert capsys.readouterr().out == "the result\n"


@posix
def test_quick_work_shows_nothing(terminal, monkeypatch):
    stream, read_until = terminal
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 1000)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with showing_progress():
            assert list(track("Steps", "ab")) == ["a", "b"]
    print("end", file=stream)
    assert read_until("end").strip() == "end"


def test_a_pipe_gets_nothing_and_no_thread_starts(capsys):
    threads = set(threading.enumerate())
    with showing_progress(), progress.task("Valuing", 3):
        assert set(threading.enumerate()) <= threads
    assert capsys.readouterr() == ("", "")


@posix
def test_work_of_unknown_size_shows_its_count(terminal, monkeypatch):
    stream, read_until = terminal
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        with showing_progress(), progress.task("Valuing [b]") as rows:
            rows.done = 12_000
            assert "Valuing [b]" in read_until("12,000")
