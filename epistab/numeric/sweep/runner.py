"""Runs the chunks of a sweep here, on all cores or on a Dask cluster, and keeps each on disk once it is
done.
"""

import hashlib
import io
import itertools
import json
import pickle
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from epistab.model.model_class import class_of
from epistab.numeric.solvers.compiled import Array
from epistab.numeric.sweep.quantities import Evaluation, Plan
from epistab.runtime.budget import current_budget, time_budget
from epistab.runtime.errors import EpistabError
from epistab.runtime.files import write_atomically

_FORMAT_1 = "0.1.0"  # of sweep folders, named by the release that brought it
_WORTH_WORKERS = 4  # seconds of work that repay starting them
Chunk = tuple[int, Array, dict[int, str]]


def _fingerprint(plan: Plan) -> str:
    """Any change to this text makes stored sweeps start again."""
    model = plan.model
    *own, written = class_of(model).sweep_point().fingerprint(model, plan.formulas.values())
    formulas = (model.equations, *own, model.values, model.initial, model.dfe, model.new_infections)
    assumed = [a.condition for a in model.assumptions]
    parts = (_FORMAT_1, model.states, model.infected, sorted(map(str, model.real)), assumed)
    text = str((formulas, parts, written, plan.design, plan.columns, plan.formulas, plan.chunk))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Store:
    """One file for each finished chunk. Its name holds a fingerprint of the sweep, so that no other
    sweep takes it.
    """

    def __init__(self, plan: Plan, folder: Path | None) -> None:
        self.plan, self.count, self._key = plan, -(-plan.design.size // plan.chunk), _fingerprint(plan)
        self._temporary = None if folder else TemporaryDirectory(prefix="epistab-")
        self.folder = folder or Path(self._temporary.name if self._temporary else "")
        try:
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise EpistabError(f"cannot make the folder '{self.folder}': {error.strerror}") from None

    def _path(self, chunk: int) -> Path:
        return self.folder / f"{self._key}-{chunk}.npz"

    def read(self, chunk: int) -> tuple[Array, dict[int, str]]:
        with np.load(self._path(chunk)) as data:
            return data["columns"], dict(json.loads(str(data["failures"])))

    def has(self, chunk: int) -> bool:
        with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return self.read(chunk)[0].ndim == 2
        return False

    def write(self, chunk: int, columns: Array, failures: dict[int, str]) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, columns=columns, failures=json.dumps(list(failures.items())))
        write_atomically(self._path(chunk), buffer.getvalue())

    def __iter__(self) -> Iterator[tuple[Array, dict[int, str]]]:
        """Each chunk as rows of parameters and then of quantities."""
        for chunk in range(self.count):
            columns, failures = self.read(chunk)
            yield (
                np.vstack(
                    [self.plan.design.points(chunk * self.plan.chunk, (chunk + 1) * self.plan.chunk), columns]
                ),
                failures,
            )

    def clear(self) -> None:
        with suppress(OSError):
            for chunk in range(self.count):
                self._path(chunk).unlink(missing_ok=True)
            self.folder.rmdir()


@lru_cache(maxsize=2)
def _evaluation(packed: bytes) -> Evaluation:
    return Evaluation(pickle.loads(packed))


def _work(packed: bytes, chunk: int, seconds: float) -> Chunk:
    with time_budget(seconds):
        return chunk, *_evaluation(packed)(chunk)


def _on_cores(packed: bytes, chunks: Iterable[int], jobs: int) -> Iterator[Chunk]:
    from joblib import Parallel, delayed

    seconds = current_budget()
    return Parallel(jobs, return_as="generator_unordered", batch_size=1)(
        delayed(_work)(packed, chunk, seconds) for chunk in chunks
    )


def _on_cluster(packed: bytes, chunks: Iterator[int], address: str) -> Iterator[Chunk]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise EpistabError("a scheduler needs Dask: pip install 'epistab[dask]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EpistabError(f"cannot reach the scheduler at '{address}': {error}") from None
    with client:
        if not (threads := sum(client.nthreads().values())):
            raise EpistabError(f"the scheduler at '{address}' has no workers")
        submitted = (client.submit(_work, packed, chunk, current_budget(), pure=False) for chunk in chunks)
        running = as_completed(list(itertools.islice(submitted, 3 * threads)), loop=client.loop)
        for future in running:
            yield future.result()
            running.update(list(itertools.islice(submitted, 1)))


def _here_then_on_cores(plan: Plan, chunks: Iterator[int], left: int, jobs: int | None) -> Iterator[Chunk]:
    """Workers are started as soon as the pace shows that they would pay."""
    evaluation, spent = Evaluation(plan), 0.0
    for done, chunk in enumerate(chunks if jobs in (None, 1) else (), 1):
        start = time.monotonic()
        yield chunk, *evaluation(chunk)
        spent += (time.monotonic() - start) * (done > 1 or not plan.is_batched)
        if jobs is None and spent / done * (left - done) > _WORTH_WORKERS:
            break
    if (first := next(chunks, None)) is not None:
        yield from _on_cores(pickle.dumps(plan), itertools.chain([first], chunks), jobs or -1)


def run(store: Store, jobs: int | None, scheduler: str | None, progress: Callable[[str], None] | None) -> int:
    """Computes the chunks that the store lacks, and returns how many it had."""
    kept = sum(map(store.has, range(store.count)))
    chunks, plan = (chunk for chunk in range(store.count) if not (kept and store.has(chunk))), store.plan
    results = (
        _on_cluster(pickle.dumps(plan), chunks, scheduler)
        if scheduler
        else _here_then_on_cores(plan, chunks, store.count - kept, jobs)
    )
    for done, result in enumerate(results, kept + 1):
        store.write(*result)
        if progress:
            filled = 30 * done // store.count
            progress(
                f"[{'#' * filled}{'.' * (30 - filled)}] "
                f"{min(done * plan.chunk, plan.design.size):,} of {plan.design.size:,} points"
            )
    return kept
