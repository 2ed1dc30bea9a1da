"""Whether a worker is healthy, and whether it is ready."""

import time
from collections.abc import Callable


class Status:
    """Health has to be earned again and again, so a watcher that hangs is noticed too."""

    def __init__(self, patience: float, clock: Callable[[], float] = time.monotonic) -> None:
        self.is_ready: Callable[[], bool] = lambda: False
        self._patience = patience
        self._clock = clock
        self._well_at = clock()
        self._trouble: str | None = "starting"

    def report(self, trouble: str | None) -> None:
        self._trouble = trouble
        if trouble is None:
            self._well_at = self._clock()

    def illness(self) -> str | None:
        """What has been wrong for longer than the patience allows, if anything."""
        if self._clock() - self._well_at <= self._patience:
            return None
        return self._trouble or "the worker is not responding"
