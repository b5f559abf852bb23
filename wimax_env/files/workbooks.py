"""The sheets of a workbook, as the tab-separated text that the other readers take."""

import csv
import io
import zipfile
from datetime import datetime, time
from pathlib import Path

from wimax_env.files.text import MAX_FILE_BYTES, file_error

WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")


def sheet_texts(path: Path, data: bytes) -> dict[str, str]:
    """The text of each sheet that is not empty, by name. A formula gives its saved value."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(io.BytesIO(data)):
            unpacked = sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if unpacked > MAX_FILE_BYTES:
                raise file_error(path, f"it unpacks past the limit of {MAX_FILE_BYTES // 2**20} MB")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile, OSError) as error:
        raise file_error(path, f"not a workbook that can be read ({error!s:.80})") from None
    texts = {}
    for name, sheet in sheets.items():
        buffer = io.StringIO()
        rows = sheet.to_python(skip_empty_area=False) if sheet.height else []
        csv.writer(buffer, "excel-tab").writerows([_text(value) for value in row] for row in rows)
        if buffer.getvalue().strip():
            texts[name] = buffer.getvalue()
    if not texts:
        raise file_error(path, "the workbook is empty")
    return texts


def _text(value: object) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(value)
        # A fourth decimal keeps a number such as 2.048 from being read as thousands.
        return text + "0" if text[-4:-3] == "." else text
    return str(value)
