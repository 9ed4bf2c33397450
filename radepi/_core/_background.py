"""Work that another process does while this one goes on."""

import pickle
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import BrokenExecutor, Executor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeAlias, TypeVar, cast

from radepi._core._arguments import in_shell, shell_flags
from radepi._core._notes import quietly
from radepi._core._record import current_step, in_step

_POOL: ContextVar[Executor | None] = ContextVar("pool", default=None)
_T = TypeVar("_T")
Start: TypeAlias = Callable[[Callable[[], _T]], Callable[[], _T]]


def _run(work: Callable[[], _T], flags: Collection[str] | None) -> _T:
    """Do the work without warnings. Its messages name the `flags` of the command that asked for it."""
    with ExitStack() as stack, quietly():
        if flags is not None:
            stack.enter_context(in_shell(flags))
        return work()


def _run_pickled(work: bytes, flags: Collection[str] | None) -> Any:
    """Do the work in a worker, within the step that asked for it."""
    function, step = pickle.loads(work)
    with in_step(step):
        return _run(function, flags)


def _start(pool: Executor, work: Callable[[], _T]) -> Callable[[], _T]:
    """Hand the work to the pool, and return a function that waits for it. If the pool fails, it is done here."""
    # The pool would pickle it later in a thread, while this one may be filling its caches.
    flags = shell_flags()
    try:
        future = pool.submit(_run_pickled, pickle.dumps((work, current_step())), flags)
    except (BrokenExecutor, OSError):
        return partial(_run, work, flags)

    def result() -> _T:
        try:
            return cast(_T, future.result())
        except BrokenExecutor:  # as where memory is short
            return _run(work, flags)

    return result


@contextmanager
def in_background(workers: int) -> Iterator[Start[Any]]:
    """Yield a function that starts some work, and returns one that waits for its result. No warning is issued.

    Without workers or a spare core, the work is done here when its result is asked for. The workers of an enclosing
    use are shared, since they take a second to start.
    """
    enclosing = _POOL.get()
    if enclosing is not None:
        yield partial(_start, enclosing)
        return
    if workers:
        from joblib import cpu_count

        workers = min(workers, cpu_count() - 1)
    if not workers:
        yield lambda work: partial(_run, work, shell_flags())
        return
    from joblib.externals.loky import ProcessPoolExecutor
    from threadpoolctl import threadpool_limits

    # Idle BLAS threads spin, and would take the other process's core.
    pool = ProcessPoolExecutor(workers, env=dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    token = _POOL.set(pool)
    try:
        with threadpool_limits(1):
            yield partial(_start, pool)
    finally:
        _POOL.reset(token)
        pool.shutdown(kill_workers=True)
