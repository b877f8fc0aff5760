"""Long work says how far it is; whoever called it decides whether and how to show that."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

from boxtomo.support.context import setting

log = logging.getLogger("boxtomo")

Item = TypeVar("Item")

Progress = Callable[[float], None]
"""Takes the fraction done."""

Display = Callable[[str], AbstractContextManager[Progress]]


def ignore_progress(fraction: float) -> None:
    """The progress callback of work that nobody watches."""


_display: ContextVar[Display | None] = ContextVar("display", default=None)
_watcher: ContextVar[Progress] = ContextVar("watcher", default=ignore_progress)


@contextmanager
def task(label: str) -> Iterator[Progress]:
    display, watcher = _display.get(), _watcher.get()
    with display(label) if display else nullcontext(ignore_progress) as shown:

        def progress(fraction: float) -> None:
            shown(fraction)
            watcher(fraction)

        yield progress


def tracked(label: str, items: Sequence[Item]) -> Iterator[Item]:
    """Yield the items of a loop, and report it as a task that advances with each."""
    with task(label) as progress:
        for number, item in enumerate(items, 1):
            yield item
            progress(number / len(items))


def watching_progress(watcher: Progress) -> AbstractContextManager[None]:
    """Tell `watcher` the progress of every task that starts within the block, whether it is shown or not."""
    return setting(_watcher, watcher)


def showing_progress(display: Display | None) -> AbstractContextManager[None]:
    """Show the tasks that start within the block on this display, or on none."""
    return setting(_display, display)
