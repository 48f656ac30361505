"""The one place where a file's bytes become text."""

import codecs
from pathlib import Path

from equilibrium.errors import CaseError

_MARKS = {codecs.BOM_UTF8: "utf-8-sig", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_text(path: Path, lenient: bool = False, fallback: str | None = None) -> str:
    """UTF-8, or what a byte-order mark declares, with any line ending.

    `lenient` lets undecodable bytes through, for formats that allow them only in comments and labels.
    `fallback` is the encoding of a file that is not UTF-8.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise CaseError(f"cannot be read: {error.strerror}") from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding, errors="replace" if lenient else "strict")
    except UnicodeDecodeError as error:
        if fallback is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise CaseError(f"line {line}: this is not UTF-8 text; save the file as UTF-8") from None
        text = data.decode(fallback)
    return text.replace("\r\n", "\n").replace("\r", "\n")
