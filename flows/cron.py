"""Checks a cron expression and its time zone, and finds when it fires."""

import asyncio
import zoneinfo
from datetime import datetime

from prefect.server.schemas.schedules import CronSchedule

from newsvendor.errors import InputError

_FIELDS = 'Give five fields in quotes (minute, hour, day, month, weekday), such as "0 2 * * *".'


def next_times(cron: str, timezone: str) -> list[datetime]:
    """Return the next three times, as Prefect's scheduler finds them. Raise if the schedule is not a usable one."""
    if timezone not in zoneinfo.available_timezones():
        raise InputError(f"'{timezone}' is not a time zone. Give a name such as Europe/Berlin, America/Chicago or UTC.")
    if (count := len(cron.split())) > 5:
        raise InputError(f"'{cron}' has {count} fields, and Prefect would read the sixth as seconds. {_FIELDS}")
    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise InputError(f"'{cron}' is not a cron expression. {_FIELDS}") from None
    try:
        return list(asyncio.run(schedule.get_dates(n=3)))
    except ValueError:
        raise InputError(f"'{cron}' never fires, as the calendar has no such day. {_FIELDS}") from None
