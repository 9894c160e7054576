"""Retries a rename or a removal, which Windows refuses while a virus scanner or a reader has the file open."""

import time
from collections.abc import Callable

PAUSES = (0.05, 0.1, 0.2, 0.4, 0.75, 1.5, 3.0, 4.0)  # These are seconds, and add up to 10.


def retry_if_refused(action: Callable[..., object], *arguments: object) -> None:
    """Call `action` until it is permitted, or raise its last refusal. Windows' shares refuse on other systems too."""
    for pause in PAUSES:
        try:
            action(*arguments)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    action(*arguments)
