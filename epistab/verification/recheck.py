"""Check the certificates in a saved result again."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

from epistab.model.errors import BudgetExceeded, ModelError
from epistab.model.text import read_text
from epistab.verification.proof.checker import Replay, check_certificate
from epistab.verification.verdicts import Verdict, Verification


def _rechecked(entry: dict[str, Any]) -> Verdict:
    name, statement, certificate = (
        str(entry.get("name")),
        str(entry.get("statement")),
        entry.get("certificate"),
    )
    try:
        replay = (
            check_certificate(certificate)
            if isinstance(certificate, dict)
            else Replay(error="there is no certificate")
        )
    except BudgetExceeded as error:
        replay = Replay(error=str(error))
    if (
        not replay.error
        and certificate
        and (replay.name, replay.statement, certificate["verdict"]) != (name, statement, entry["verdict"])
    ):
        replay.error = "it is for another claim or verdict than the one that it is filed under"
    if replay.error:
        return Verdict(name, statement, "undecided", f"the certificate is rejected: {replay.error}")
    return Verdict(
        name,
        statement,
        entry["verdict"],
        ", ".join(replay.methods),
        steps=tuple(replay.steps),
        certificate=certificate,
    )


def recheck(path: str | PathLike[str]) -> Verification:
    """Replay the proofs in the JSON file at ``path`` that ``verify`` wrote. A rejected one is ``undecided``.

    Each certificate holds the model and the claim that it is about, so no other file is read.

    >>> import epistab, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     epistab.load("sis").verify("R0 == beta/gamma").save(folder + "/saved.json")
    ...     recheck(folder + "/saved.json")[0].verdict
    'proved'
    """
    try:
        saved = json.loads(read_text(Path(path)))
        entries = [
            entry for entry in saved.get("claims", [saved]) if entry["verdict"] in ("proved", "vacuous")
        ]
    except json.JSONDecodeError as error:
        raise ModelError(f"this is not JSON: {error.msg}", error.lineno, str(path)) from None
    except (LookupError, TypeError, AttributeError, RecursionError):
        raise ModelError("this is not a result of 'epistab verify --json'", origin=str(path)) from None
    if not entries:
        raise ModelError(
            "it holds no proved or vacuous claim, so there is nothing to check", origin=str(path)
        )
    return Verification(None, tuple(map(_rechecked, entries)))
