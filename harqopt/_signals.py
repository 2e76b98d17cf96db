"""Holding back Ctrl-C and SIGTERM during work that an exception must not cut short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def signals_held() -> Iterator[None]:
    """Run Python's handlers of the stop signals after the block, instead of inside it.

    A handler stops the program by raising an exception wherever it happens to be. Inside a
    callback from C, such as LLVM's compiler makes, that exception is dropped.
    """
    # Only the main thread runs handlers, so no other is ever interrupted.
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    # A signal that is ignored, or left to the system, has no Python handler to hold back.
    current = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    handlers = {int(number): handler for number, handler in current.items() if callable(handler)}
    arrived: list[int] = []
    try:
        for number in handlers:
            signal.signal(number, lambda number, frame: arrived.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in arrived:
            handlers[number](number, None)
