"""When an offline run should stop and save: on a signal, or ahead of its wall time."""

import re
import signal
import time
from typing import Any

from ...core.errors import InputError

# Windows lacks the second, and loads this module for `rbhpc --help`.
SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]
_SECONDS = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}
# What is kept back, in longest steps so far: one for the step that would follow, two for saving.
STEPS_IN_RESERVE = 3


def parse_duration(text: str) -> float:
    """Seconds, from `90`, `45m`, `2.5h` or `[D-]HH:MM:SS`."""
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text.strip()):
        return float(
            sum(
                int(part or 0) * _SECONDS[unit]
                for part, unit in zip(match.groups(), "dhms", strict=True)
            )
        )
    if match := re.fullmatch(r"(\d+(?:\.\d*)?) *([smhd]?)", text.strip()):
        return float(match[1]) * _SECONDS[match[2]]
    raise InputError(
        f"--walltime needs seconds, a form such as 45m or 2h, or HH:MM:SS, not '{text}'."
    )


class StopRequest:
    """Called between steps; tells whether to stop. It holds the signals until the process ends."""

    def __init__(self, walltime: str | None) -> None:
        self._allowed = float("inf") if walltime is None else parse_duration(walltime)
        self._start = time.monotonic()
        self._deadline = self._start + self._allowed
        self._last: float | None = None
        self._longest_step, self._is_signalled = 0.0, False
        self.listen()
        # Schedulers signal every process of a job. Compilers inherit this, and so finish their kernels.
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)

    def listen(self) -> None:
        """To be called again once PETSc and Gmsh have started, for they set handlers of their own."""
        for number in SIGNALS:
            signal.signal(number, self._note)

    def __call__(self) -> bool:
        now = time.monotonic()
        self._longest_step, self._last = max(self._longest_step, now - (self._last or now)), now
        self._is_signalled |= not signal.sigpending().isdisjoint(SIGNALS)
        return self._is_signalled or now + STEPS_IN_RESERVE * self._longest_step >= self._deadline

    def time_used(self) -> float:
        """As a share of the wall time."""
        return (time.monotonic() - self._start) / max(self._allowed, 1e-9)

    def _note(self, *_: Any) -> None:
        self._is_signalled = True
