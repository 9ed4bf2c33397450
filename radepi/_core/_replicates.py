"""The one way to run seeded replicates: in fixed chunks, here or on workers, optionally saved as they finish.

A chunk's random stream depends only on the seed and the chunk's position, so the result does not depend on
how many workers there are, on the order in which they finish, or on an interruption.
"""

import io
import json
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from radepi._core._arguments import argument, named
from radepi._core._errors import InputError, whole
from radepi._core._limits import check_limit
from radepi._core._notes import Note, no_effect
from radepi._core._output import json_text, write_files
from radepi._core._progress import Progress, showing_progress
from radepi._core._record import Step, in_step
from radepi._core._types import Array

Task = Callable[[np.random.Generator, int], Array]
_FORMAT = "radepi-checkpoint"
_VERSION = 2


@dataclass(frozen=True)
class Checkpoint:
    """A Checkpoint is a folder of finished chunks that belongs to one set of settings.

    `added_later` names the settings that an older checkpoint may lack.
    """

    folder: Path
    settings: Mapping[str, Any]
    added_later: Collection[str] = ()

    def open(self) -> list[str]:
        """Start the folder, or check that it is of these settings. Returns those that it is too old to hold."""
        path = self.folder / "checkpoint.json"
        text = json_text({"format": _FORMAT, "version": _VERSION, "settings": self.settings})
        if not path.exists():
            if any(self.folder.glob("chunk-*.npy")):
                raise InputError(f"{self.folder} holds chunks but no checkpoint.json. Choose an empty folder.")
            write_files({path: text}, force=False)
            return []
        try:
            stored = json.loads(path.read_bytes())
            version = stored["version"]
            settings = dict(stored["settings"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged. Choose another checkpoint folder.") from None
        if version not in range(1, _VERSION + 1):
            raise InputError(f"{path} has format version {version}; this radepi reads 1 to {_VERSION}. Upgrade radepi.")
        wanted = json.loads(text)["settings"]
        unchecked = [name for name in wanted if name in self.added_later and name not in settings]
        changed = [name for name, value in wanted.items() if settings.get(name) != value and name not in unchecked]
        if changed:
            raise InputError(
                f"{self.folder} holds a run with other settings ({', '.join(changed)}). "
                "Repeat those settings, or choose another checkpoint folder."
            )
        return unchecked

    def load(self, index: int, size: int) -> Array | None:
        """Return a saved chunk, or None if it is absent or damaged and has to be run."""
        try:
            values: Array = np.load(self._path(index, size), allow_pickle=False)
        except (OSError, ValueError, EOFError):
            return None
        return values if values.shape[:1] == (size,) else None

    def finished_chunks(self, sizes: Sequence[int]) -> dict[int, Array]:
        """Return, by position, the saved chunks of a run whose chunks have these sizes."""
        chunks = {}
        for index, size in enumerate(sizes):
            values = self.load(index, size)
            if values is not None:
                chunks[index] = values
        return chunks

    def save(self, index: int, values: Array) -> None:
        """Save a finished chunk."""
        buffer = io.BytesIO()
        np.save(buffer, values, allow_pickle=False)
        write_files({self._path(index, len(values)): buffer.getvalue()}, force=True)

    def _path(self, index: int, size: int) -> Path:
        return self.folder / f"chunk-{index:06d}-{size}.npy"


def generator(seed: int, *position: int) -> np.random.Generator:
    """Return the random stream for this seed and position. Other positions have independent streams."""
    return np.random.default_rng(np.random.SeedSequence(whole(named("the seed", "seed"), seed), spawn_key=position))


WAIT_FOR_WORKERS = 300  # seconds, as a cluster's queue may take


def _run_chunk(task: Task, seed: int, index: int, size: int) -> tuple[int, Array]:
    """Run one chunk, and return its position with its values."""
    with in_step(Step(function="a replicate")):  # what it reads or makes is no part of the user's record
        return index, task(generator(seed, index), size)


def _on_workers(calls: list[tuple[Any, ...]], jobs: int, scheduler: str | None) -> Iterator[tuple[int, Array]]:
    """Return the chunks, each with its position, in the order in which workers finish them."""
    # A closure is sent with each call; a large argument would be parked on one worker, which may die.
    work = [lambda call=call: _run_chunk(*call) for call in calls]
    if scheduler is None:
        return _on_processes(work, jobs)
    return _on_cluster(work, scheduler)


def _on_processes(work: Sequence[Callable[[], tuple[int, Array]]], jobs: int) -> Iterator[tuple[int, Array]]:
    """Yield the chunks as processes on this machine finish them."""
    import joblib

    parallel = joblib.Parallel(n_jobs=jobs, batch_size=1, return_as="generator_unordered")
    yield from parallel(joblib.delayed(job)() for job in work)


def _on_cluster(work: Sequence[Callable[[], tuple[int, Array]]], scheduler: str) -> Iterator[tuple[int, Array]]:
    """Yield the chunks as the workers of a Dask scheduler finish them."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('a scheduler needs Dask. Install radepi with its "dask" extra.') from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError):
        raise InputError(f"no Dask scheduler answers at {scheduler}. Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler at {scheduler} got no worker in {WAIT_FOR_WORKERS} seconds. Start one."
            ) from None
        futures = [client.submit(job, pure=False) for job in work]
        for _, result in as_completed(futures, with_results=True):
            yield result


def run_replicates(
    task: Task | Sequence[Task],
    count: int,
    *,
    seed: int,
    chunk: int,
    what: str,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: Checkpoint | None = None,
    progress: Progress | None = None,
) -> Array:
    """Call ``task(rng, size)`` for each chunk and stack the results along the first axis.

    Work that differs between chunks has a task for each, so that a worker gets only that chunk's data. `what` names
    the replicates where their progress is shown.
    """
    whole(named("the seed", "seed"), seed)
    sizes = [min(chunk, count - start) for start in range(0, count, chunk)]
    done: dict[int, Array] = {}
    if checkpoint:
        checkpoint.open()
        done = checkpoint.finished_chunks(sizes)
    tasks = task if isinstance(task, Sequence) else [task] * len(sizes)
    calls = [(tasks[index], seed, index, size) for index, size in enumerate(sizes) if index not in done]
    local = whole(named("the number of jobs", "jobs"), jobs, 1) == 1 and scheduler is None
    finished = sum(sizes[index] for index in done)
    chunks = (_run_chunk(*call) for call in calls) if local else _on_workers(calls, jobs, scheduler)
    with showing_progress(what, progress) as advance:
        for index, values in chunks:
            done[index] = values
            finished += sizes[index]
            if checkpoint:
                checkpoint.save(index, values)
            advance(finished, count)
    return np.concatenate([done[index] for index in range(len(sizes))])


def replicate_count(replicates: int, *, bootstrap: bool = False) -> int:
    """Return the number of replicates, which must be whole, at least 2 and within the limit."""
    words = "the number of replicates"
    what = named(words, "replicates")
    if bootstrap:
        what = named(words, "replicates", flag="bootstrap")
    count = whole(what, replicates, 2)
    check_limit("replicates", count, "Ask for fewer.")
    return count


def idle_jobs(jobs: int, scheduler: str | None) -> list[Note]:
    """Warn if a number of jobs is given beside a scheduler, which does not use it."""
    if scheduler and jobs != 1:
        return [no_effect(argument("jobs"), "the scheduler's workers do the work")]
    return []
