"""Settings that hold within a `with` block, and only for the thread that runs it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Value = TypeVar("Value")


@contextmanager
def setting(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    """Give a context variable this value within the block, and its earlier value back afterwards."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
