"""How a command is told to stop."""

import signal
from types import FrameType


def interrupt_on_sigterm() -> None:
    """So that a scheduler's or a container's stop saves what Ctrl-C saves."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        handler = signal.getsignal(signal.SIGINT)  # a solver in native code has its own, and a background job none
        (handler if callable(handler) else signal.default_int_handler)(number, frame)

    signal.signal(signal.SIGTERM, interrupt)
