"""Time budgets that really stop a computation.

A call into FLINT or z3 cannot be interrupted from Python, so a budgeted call runs in another
process, which is killed when the time is up. A single-threaded program on Linux forks for each
call, which takes milliseconds. Elsewhere (Windows, macOS, Jupyter, threads) a worker process is
started once and reused. It never imports the user's script, so that needs no ``__main__`` guard.
"""

import atexit
import faulthandler
import functools
import gc
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import IO, Any, ParamSpec, TypeVar

from epistab.model.errors import BudgetExceeded, EpistabError, ModelError

DEFAULT_SECONDS = 10.0
P = ParamSpec("P")
T = TypeVar("T")
Call = tuple[Callable[..., Any], tuple[Any, ...], dict[str, Any]]

_seconds: ContextVar[float] = ContextVar("seconds", default=DEFAULT_SECONDS)
_idle: list["subprocess.Popen[bytes]"] = []


@contextmanager
def time_budget(seconds: float) -> Iterator[None]:
    """Give each symbolic step inside the ``with`` block so many seconds; ``math.inf`` for no limit.

    >>> import epistab
    >>> with epistab.time_budget(60):
    ...     epistab.reproduction_number(epistab.load("sir")).formula
    beta/(gamma + mu)
    """
    if not seconds > 0:
        raise ModelError(f"a time budget must be a positive number of seconds, not {seconds}")
    token = _seconds.set(seconds if seconds < 1e6 else math.inf)
    try:
        yield
    finally:
        _seconds.reset(token)


def current_budget() -> float:
    return _seconds.get()


def _answer(call: Call, seconds: float, output: IO[bytes]) -> None:
    """Run a call in the child, which also ends by itself should its parent have been killed."""
    function, args, kwargs = call
    _seconds.set(math.inf)
    if hasattr(signal, "alarm"):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(math.ceil(seconds) + 2)
    else:
        faulthandler.dump_traceback_later(seconds + 2, exit=True)
    try:
        message = pickle.dumps((True, function(*args, **kwargs)))
    except Exception as error:
        if not isinstance(error, EpistabError):
            error.add_note(traceback.format_exc())
        message = pickle.dumps((False, error))
    if hasattr(signal, "alarm"):
        signal.alarm(0)
    else:
        faulthandler.cancel_dump_traceback_later()
    pickle.dump(message, output)
    output.flush()


def _receive(stream: IO[bytes], seconds: float, kill: Callable[[], None]) -> bytes | None:
    timer = threading.Timer(seconds, kill)
    timer.start()
    try:
        return pickle.load(stream)
    except (EOFError, pickle.UnpicklingError):
        return None
    finally:
        timer.cancel()
        timer.join()


@contextmanager
def _forked(call: Call, seconds: float) -> Iterator[Callable[[], bytes | None]]:
    """Starts the call in a child, and gives a function that waits for its answer."""
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about BLAS threads, which are fork-safe
        child = os.fork()
    if child == 0:
        try:
            gc.freeze()  # a collection would touch, and so copy, every page of the parent
            os.close(reading)
            _answer(call, seconds, os.fdopen(writing, "wb"))
        finally:
            os._exit(0)
    os.close(writing)
    try:
        with os.fdopen(reading, "rb") as stream:
            yield lambda: _receive(stream, seconds, lambda: os.kill(child, signal.SIGKILL))
    finally:
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _in_fork(call: Call, seconds: float) -> bytes | None:
    with _forked(call, seconds) as answer:
        return answer()


def _serve() -> None:
    output, sys.stdout = sys.stdout.buffer, sys.stderr
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(EOFError):
        while True:
            call, seconds = pickle.load(sys.stdin.buffer)
            pickle.dump(b"", output)  # start-up and imports are over: the clock starts
            output.flush()
            _answer(call, seconds, output)


def _dismiss(worker: "subprocess.Popen[bytes]") -> None:
    worker.kill()
    with suppress(OSError, ValueError):
        worker.communicate()


def _in_worker(call: Call, seconds: float) -> bytes | None:
    request, worker, message = pickle.dumps((call, seconds)), None, None
    with suppress(IndexError):
        worker = _idle.pop()
    if worker is None or worker.poll() is not None:
        program = (
            "import sys; sys.path[:] = sys.argv[1:]; from epistab.symbolic.budget import _serve; _serve()"
        )
        command = [sys.executable, "-c", program, *map(str, sys.path)]
        worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert worker.stdin and worker.stdout
    try:
        worker.stdin.write(request)
        worker.stdin.flush()
        if _receive(worker.stdout, 120, worker.kill) is not None:
            message = _receive(worker.stdout, seconds, worker.kill)
    finally:
        if message is None:
            _dismiss(worker)
        else:
            _idle.append(worker)
    return message


@atexit.register
def _dismiss_all() -> None:
    while _idle:
        _dismiss(_idle.pop())


def _can_fork() -> bool:
    return sys.platform == "linux" and threading.active_count() == 1


def _unpacked(message: bytes | None, seconds: float) -> Any:
    if message is None:
        raise BudgetExceeded(f"it did not finish within its time budget of {seconds:g} s")
    succeeded, result = pickle.loads(message)
    if not succeeded:
        raise result
    return result


@contextmanager
def in_background(function: Callable[[], T], steps: int) -> Iterator[Callable[[], T]]:
    """Gives a function that returns the result. Where forking is possible, the work starts at once on
    another core.

    The function may take so many budgeted steps.
    """
    seconds = _seconds.get()
    if math.isinf(seconds) or not _can_fork():
        yield function
        return
    with _forked((time_budget(seconds)(function), (), {}), steps * (seconds + 10)) as answer:
        yield lambda: _unpacked(answer(), seconds)


def budgeted(function: Callable[P, T]) -> Callable[P, T]:
    """Make a module-level function raise :class:`BudgetExceeded` when its time is up.

    Budgeted calls that it makes in turn share its budget.
    """

    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> T:
        if args and isinstance(args[0], str):
            raise ModelError(
                f"{function.__name__} takes no text: read a model with epistab.load or epistab.parse first"
            )
        seconds = _seconds.get()
        if math.isinf(seconds):
            return function(*args, **kwargs)
        message = (_in_fork if _can_fork() else _in_worker)((limited, args, kwargs), seconds)
        return _unpacked(message, seconds)

    return limited
