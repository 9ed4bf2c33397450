"""Keeping the linear algebra on one thread, where its matrices are too small for several to pay."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()  # it searches the loaded libraries, which takes too long to repeat


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS on one thread. Waking the others for each small product costs more than they save, and they spin."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
