"""Times a statement in a fresh process, so that no side profits from another's caches."""

import json
import statistics
import subprocess
import sys
import tempfile
import textwrap
import time
from dataclasses import dataclass

_PROGRAM = """
import json, resource, time
{setup}
result = None
_start = time.perf_counter()
for _ in range({loops}):
{statement}
_seconds = (time.perf_counter() - _start) / {loops}
_peak = sum(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
print(json.dumps([_seconds, _peak / 1e3, result]))
"""


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float = 0
    result: object = None
    capped: bool = False


def timed(setup: str, statement: str, repeats: int = 3, cap: float = 120, loops: int = 1) -> Timing:
    """The median of the repeats, without the set-up. The statement may leave JSON data in ``result``."""
    body = textwrap.indent(textwrap.dedent(statement), "    ")
    program, runs = _PROGRAM.format(setup=textwrap.dedent(setup), statement=body, loops=loops), []
    for _ in range(repeats):
        try:
            done = subprocess.run(
                [sys.executable, "-c", program],
                capture_output=True,
                text=True,
                timeout=cap,
                cwd=tempfile.gettempdir(),
            )
        except subprocess.TimeoutExpired:
            return Timing(cap, capped=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        runs.append(Timing(*json.loads(done.stdout.splitlines()[-1])))
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def process(arguments: list[str], repeats: int = 5) -> Timing:
    """The median time of a whole Python process."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], capture_output=True, check=True, cwd=tempfile.gettempdir()
        )
        seconds.append(time.perf_counter() - start)
    return Timing(statistics.median(seconds))


def compare(job: str, ours: Timing, peer: str, theirs: Timing, target: float) -> None:
    ratio, over = theirs.seconds / ours.seconds, ">" * theirs.capped
    verdict = "met" if ratio >= target else "MISSED"
    print(
        f"| {job} | {ours.seconds:.3g} s | {peer} {over}{theirs.seconds:.3g} s | {over}{ratio:.3g} "
        f"| {target:.3g} {verdict} |",
        flush=True,
    )
