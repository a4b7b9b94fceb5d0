"""The process: its streams, and the exit status of each kind of error."""

import ctypes
import gc
import io
import os
import sys
import warnings
from contextlib import suppress

from epistab.cli.commands import app
from epistab.runtime.errors import EpistabError

BAD_INPUT, INTERNAL_ERROR = 2, 3
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def _keep_freed_memory() -> None:
    """glibc hands each large array back to the kernel, which then has to clear its pages for the next."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            mallopt(_M_TRIM_THRESHOLD, 256 << 20)


def main() -> None:
    _keep_freed_memory()
    gc.set_threshold(200_000)  # importing SymPy and SciPy makes many objects and no garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows gives a file or pipe a code page, in which a model with Greek letters cannot be written.
            encoding = stream.encoding if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    warnings.formatwarning = lambda message, *_, **__: f"epistab: warning: {message}\n"
    try:
        app(prog_name="epistab")
    except EpistabError as error:
        print(f"epistab: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except Exception as error:
        if os.environ.get("EPISTAB_TRACEBACK"):
            raise
        print(
            f"epistab: internal error ({type(error).__name__}: {error}). EPISTAB_TRACEBACK=1 shows where.",
            file=sys.stderr,
        )
        sys.exit(INTERNAL_ERROR)
    finally:
        gc.freeze()  # which spares the collection at exit
