"""Long work says how far it is; whoever called it decides whether and how to show that."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

log = logging.getLogger("boxtomo")

Progress = Callable[[float], None]
"""Takes the fraction done."""

Display = Callable[[str], AbstractContextManager[Progress]]


def ignore_progress(fraction: float) -> None:
    """The progress callback of work that nobody watches."""


_display: ContextVar[Display | None] = ContextVar("display", default=None)


def task(label: str) -> AbstractContextManager[Progress]:
    display = _display.get()
    return display(label) if display else nullcontext(ignore_progress)


@contextmanager
def showing_progress(display: Display) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
