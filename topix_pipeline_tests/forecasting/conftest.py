import pytest

from topix_pipeline.rules import calendar


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """A forecast asks whether today is between a review's announcement and its effect."""

    def set_to(day):
        monkeypatch.setattr(calendar, "today", lambda: calendar.day(day))

    set_to("2030-06-03")
    return set_to
