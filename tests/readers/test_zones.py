from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import polars as pl
import pytest

from newsvendor.errors import InputError

CHICAGO = {"timezone": "America/Chicago"}


def sales(dates):
    return pl.DataFrame({"date": dates}).with_columns(sku=pl.lit("A"), quantity=1)


# Each names 20:30 UTC on 5 March 2024, and is given with the time on its own clock.
SPELLINGS = {
    "2024-03-05T20:30:00Z": (20, 30),
    "2024-03-05 20:30:00.000 UTC": (20, 30),
    "2024-03-05 21:30:00+01": (21, 30),
    "2024-03-05 17:00 -0330": (17, 0),
    "2024-03-05 17:00 -330": (17, 0),
    "2024-03-05 22:30 GMT+2": (22, 30),
    "Mar 5, 2024 12:30:00 PM PST": (12, 30),
    "2024-03-05 3:30pm ET": (15, 30),
    "2024-03-05 21:30 CET": (21, 30),
    "2024-03-05 14:30 CST": (14, 30),
    "2024-03-05 12:30:00 -0800 PST": (12, 30),
    "2024-03-05 15:30 America/New_York": (15, 30),
    "2024-03-05T21:30[Europe/Paris]": (21, 30),
    "2024-03-05T21:30+01:00[Europe/Paris]": (21, 30),
    "Tue Mar 05 2024 12:30:00 GMT-0800 (Pacific Standard Time)": (12, 30),
}


def test_zones_in_text(read, stored):
    source = stored(sales([*SPELLINGS, "2024-03-05 09:00", "2024-03-05 09:00 XYZ", "2024-03-05 09:00 Europe/Oz"]))
    rest = [datetime(2024, 3, 5, 9), None, None]
    moved = read(source, "history", rows=4, history=CHICAGO)
    assert moved["date"] == [datetime(2024, 3, 5, 14, 30)] * len(SPELLINGS) + rest
    assert "timezone" not in moved.notices
    unmoved = read(source, "history")
    assert unmoved["date"] == [datetime(2024, 3, 5, *clock) for clock in SPELLINGS.values()] + rest
    assert "timezone" in unmoved.notices


@pytest.mark.parametrize("as_text", [False, True])
def test_a_year_of_stamps_moves_as_the_standard_library_says(read, as_text):
    moments = [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=7 * step) for step in range(1300)]
    frame = sales([moment.isoformat() for moment in moments] if as_text else moments)
    expected = [moment.astimezone(ZoneInfo("America/Chicago")).replace(tzinfo=None) for moment in moments]
    assert read(frame, "history", history=CHICAGO)["date"] == expected
    assert "timezone" in read(frame, "history").notices


@pytest.mark.parametrize("date", ["2024-03-05T00:00:00.000Z", datetime(2024, 3, 5, tzinfo=UTC)])
@pytest.mark.parametrize("history", [{}, CHICAGO])
def test_midnights_are_dates(read, date, history):
    result = read(sales([date]), "history", history=history)
    assert (result["date"], result.notices) == ([datetime(2024, 3, 5)], "")


def test_an_ambiguous_abbreviation_is_settled_aloud_or_refused(read):
    frame = sales(["2024-07-05 12:00 IST"])
    for zone, hour, minute in [("Asia/Kolkata", 12, 0), ("Europe/Dublin", 12, 0), ("Asia/Singapore", 14, 30)]:
        result = read(frame, "history", history={"timezone": zone})
        assert result["date"] == [datetime(2024, 7, 5, hour, minute)]
        assert "IST names several zones" in result.notices
    with pytest.raises(InputError, match="IST, which names several zones"):
        read(frame, "history", history={"timezone": "Europe/Paris"})
    assert read(frame, "history")["date"] == [datetime(2024, 7, 5, 12)]


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize(("midnights", "first_day", "notice"), [(20, 2, "read as written"), (3, 1, "were moved")])
def test_a_stray_time_among_dates_at_midnight(read, as_text, midnights, first_day, notice):
    stamps = [datetime(2024, 3, 2 + day, tzinfo=UTC) for day in range(midnights)] + [
        datetime(2024, 4, 1, 9, tzinfo=UTC)
    ]
    result = read(sales([stamp.isoformat() for stamp in stamps] if as_text else stamps), "history", history=CHICAGO)
    assert result["date"][0].day == first_day
    assert notice in result.notices


def test_a_range_of_hours_is_not_an_offset(read):
    ranges = read(sales(["2024-03-05 09:00-10:00", "2024-03-05 17:00-18:00"]), "history", history=CHICAGO)
    assert ranges["date"] == [datetime(2024, 3, 5, 9), datetime(2024, 3, 5, 17)]
    assert "ranges of hours" in ranges.notices
    offsets = read(sales(["2024-03-05 03:00-05:00", "2024-03-05 17:00-05:00"]), "history", history=CHICAGO)
    assert offsets["date"] == [datetime(2024, 3, 5, 2), datetime(2024, 3, 5, 16)]
