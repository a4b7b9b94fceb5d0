"""The first sheet with numbers in an xlsx workbook, as delimited text."""

import csv
import io
import re
import zipfile
import zlib

from epistab.runtime import limits
from epistab.runtime.errors import ModelError

_CELL = re.compile(rb"""\br=["']([A-Z]{0,3})(\d+)["']""")


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _check_size(data: bytes) -> None:
    """The reader lays out every cell up to the furthest one, so a small file could exhaust the memory."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 10 * limits.FILE_BYTES:
            raise ModelError(f"unpacked, it is larger than the limit of {limits.FILE_BYTES // 10**5} MB")
        if "xl/workbook.xml" not in archive.namelist():
            raise zipfile.BadZipFile
        for name in (name for name in archive.namelist() if name.endswith(".xml")):
            cells = _CELL.findall(archive.read(name))
            rows = max((int(row[:12]) for _, row in cells), default=0)
            if rows * max((26 ** len(column) for column, _ in cells), default=0) > limits.SHEET_CELLS:
                raise ModelError(f"a sheet spans more than the limit of {limits.SHEET_CELLS:,} cells")


def sheet_text(data: bytes) -> str:
    """Each row keeps its number, and each number the 15 digits that a spreadsheet shows."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names]
    except (zipfile.BadZipFile, zlib.error, CalamineError, EOFError, RuntimeError):
        raise ModelError("this workbook cannot be read. Save it as xlsx or CSV, without a password") from None
    with_numbers = (own for own in sheets if any(isinstance(cell, float) for row in own for cell in row))
    rows = next(with_numbers, sheets[0] if sheets else [])
    first = min((n for row in rows for n, cell in enumerate(row) if cell != ""), default=0)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).split()) for cell in row[first:]]
        for row in rows
    )
    return text.getvalue()
