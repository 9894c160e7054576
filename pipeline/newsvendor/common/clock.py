"""Says what day it is for the business, which may not be the machine's day."""

import os
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

SCHEDULE_TIMEZONE = "NEWSVENDOR_SCHEDULE_TIMEZONE"  # `schedule` sets this variable for the runs that it starts.


def local_day(moment: datetime, timezone: str | None) -> date:
    """Return the day of a moment in `[history] timezone`, or else in the schedule's zone, or else in the machine's."""
    name = timezone or os.environ.get(SCHEDULE_TIMEZONE)
    return moment.astimezone(ZoneInfo(name) if name else None).date()


def today(timezone: str | None) -> date:
    return local_day(datetime.now(UTC), timezone)


def timestamp() -> str:
    """Return the present moment in UTC, as the manifest and the order book store it."""
    return datetime.now(UTC).isoformat(timespec="milliseconds")
