"""Writing files so that a failure leaves what was there before."""

import os
import secrets
from collections.abc import Iterable
from pathlib import Path

from epistab.runtime.errors import EpistabError


def require_writable(path: Path) -> None:
    try:
        if path.is_dir():
            raise EpistabError(f"cannot write '{path}': it is a folder")
        if not path.parent.is_dir():
            raise EpistabError(f"cannot write '{path}': the folder '{path.parent}' does not exist")
    except OSError as error:
        raise EpistabError(f"cannot write '{path}': {error.strerror}") from None


def write_atomically(path: Path, data: str | bytes | Iterable[str]) -> None:
    target = path.resolve()
    temporary = target.with_name(f".epistab-{secrets.token_hex(6)}.tmp")
    try:
        try:
            with temporary.open("xb") as file:
                for part in [data] if isinstance(data, str | bytes) else data:
                    file.write(part.encode("utf-8", "replace") if isinstance(part, str) else part)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise EpistabError(f"cannot write '{path}': {error.strerror}") from None
