"""What the solver chose for the user, told from code that has no run at hand."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def chose(text: str) -> None:
    """Tell the run that is being set up or solved, if any, of a choice. Rank 0 must call it."""
    if listener := _listener.get():
        listener(text)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Within the block, `listener` hears of every choice."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
