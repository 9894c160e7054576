"""Today is the business's day, and a `start` that was left in the settings draws a notice."""

from datetime import UTC, datetime, timedelta

import pytest

from newsvendor.common import clock
from support.rows import PLAIN
from support.runs import NO_GRIDS, run

NOW = datetime(2026, 3, 5, 20, tzinfo=UTC)  # It is Friday the 6th in Sydney, and Thursday in Chicago.


def set_clock(monkeypatch, moment):
    monkeypatch.setattr(clock, "datetime", type("Stopped", (), {"now": lambda zone: moment}))


@pytest.mark.parametrize(
    ("setting", "schedule", "day"),
    [("Australia/Sydney", "", 6), (None, "Australia/Sydney", 6), ("America/Chicago", "Australia/Sydney", 5)],
)
def test_today_follows_the_setting_and_then_the_schedule(tmp_path, monkeypatch, setting, schedule, day):
    set_clock(monkeypatch, NOW)
    monkeypatch.setenv(clock.SCHEDULE_TIMEZONE, schedule)
    settings = NO_GRIDS + """[derive.skus]\nopening_stock = "CURRENT_DATE - DATE '2026-02-28'"\n"""
    settings += '[history]\nperiod = "day"\n' + f'timezone = "{setting}"\n' * bool(setting)
    published = run(tmp_path, [PLAIN | {"lead_periods": 1}], settings)
    assert published["inputs"]["opening_stock"].item() == day
    assert str(published["policies"]["arrives_on"].item()).startswith(f"2026-03-0{day + 1}")


def test_a_past_start_draws_a_notice_once_it_is_repeated_on_a_later_day(tmp_path, monkeypatch):
    def is_noticed(start):
        manifest = run(tmp_path, [PLAIN], f"{NO_GRIDS}[run]\nstart = {start}\n").manifest
        assert not manifest["failed_checks"]
        return any(f"start is still {start}" in notice for notice in manifest["warnings"])

    set_clock(monkeypatch, now := datetime.now(UTC))  # Midnight may pass during the test.
    recent, other = (now.date() - timedelta(days) for days in (20, 13))
    assert not any(map(is_noticed, [recent, recent, "2999-01-07"]))
    set_clock(monkeypatch, now + timedelta(days=2))
    assert list(map(is_noticed, [recent, other, "2999-01-07"])) == [True, False, False]


def test_a_start_that_is_long_past_draws_a_notice_at_once(tmp_path):
    (notice,) = run(tmp_path, [PLAIN], f"{NO_GRIDS}[run]\nstart = 2020-01-06\n").manifest["warnings"]
    assert "start is 2020-01-06" in notice
