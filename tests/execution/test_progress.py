"""Progress is a bar on a terminal, plain lines elsewhere, and absent from short work."""

import sys

import pytest

from scdask.execution import progress


@pytest.fixture
def advance_at(monkeypatch, caplog):
    """Finish one task of four at each of the given seconds."""
    caplog.set_level("INFO", "scdask")

    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

    def run(*seconds):
        monkeypatch.setattr(progress, "time", clock := Clock())
        with progress.Progress("Fitting", 4) as shown:
            for clock.now in seconds:
                shown.advance()

    return run


def test_short_work_is_silent(advance_at, caplog):
    advance_at(0.1, 0.2, 0.3, 0.4)
    assert not caplog.messages


def test_lines_come_at_intervals_and_at_the_end(advance_at, caplog):
    advance_at(3, 5, 14, 75)
    assert caplog.messages == [
        "Fitting: 1 of 4 tasks after 0:00:03",
        "Fitting: 3 of 4 tasks after 0:00:14",
        "Fitting: 4 of 4 tasks after 0:01:15",
    ]


def test_a_terminal_gets_a_bar_and_no_lines(advance_at, caplog, capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    advance_at(3, 5, 14, 75)
    assert "100%" in capsys.readouterr().err
    assert not caplog.messages
