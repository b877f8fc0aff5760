"""Ending cleanly on a scheduler's wall-time signal, or on Ctrl-C."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)


class Stopped(BaseException):
    """A signal asked for the end. It is no `Exception`, so that nothing takes it for a failure to retry."""


@dataclass
class _Request:
    name: str = ""
    at_once: bool = True


_request = _Request()


def _on_signal(number: int, frame: object) -> None:
    first, _request.name = not _request.name, signal.Signals(number).name
    # Schedulers repeat their signals, which must not cut a checkpoint short. A second Ctrl-C may.
    if (first and _request.at_once) or (not first and number == signal.SIGINT):
        raise Stopped(_request.name)


def stop_asked() -> bool:
    return bool(_request.name)


def stop_if_asked() -> None:
    if _request.name:
        raise Stopped(_request.name)


def catch_stop_signals(at_once: bool) -> None:
    """For the rest of this process."""
    _request.at_once = at_once
    for number in _SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _on_signal)


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    before = {number: signal.getsignal(number) for number in _SIGNALS}
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    catch_stop_signals(at_once=True)
    try:
        yield
    finally:
        _request.name = ""
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def stops(at_once: bool) -> Iterator[None]:
    """Whether a signal raises `Stopped` wherever it falls, or waits for `stop_if_asked`."""
    before, _request.at_once = _request.at_once, at_once
    try:
        yield
    finally:
        _request.at_once = before
