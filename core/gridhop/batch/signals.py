"""Ctrl+C and a polite kill become an exception, so that drafts and workers are cleared away."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_received: list[int] = []


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number = number


def check() -> None:
    """Raise it again: Blender's exporters swallow it, and a half-open zip replaces it."""
    if _received:
        raise Stopped(_received[0])


@contextmanager
def unwinding() -> Iterator[None]:
    def stop(number: int, _: Any) -> None:
        _received.append(number)
        # Whatever was half built when this struck, such as a zip, would complain as it is freed.
        sys.unraisablehook = lambda _: None
        check()

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    if threading.current_thread() is not threading.main_thread():
        numbers.clear()
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
        check()
    except Exception:
        check()
        raise
    finally:
        _received.clear()
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
