"""The one place where a file's bytes become text."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path

from equilibrium.case.input_limits import MOST_BYTES, check_bytes
from equilibrium.runtime.errors import CaseError

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_file(path: Path, most: int = MOST_BYTES) -> None:
    """Refuse what is too large, or might never end."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise CaseError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if not stat.S_ISREG(status.st_mode):
        raise CaseError("cannot be read: it is not an ordinary file")
    check_bytes(status.st_size, most)


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    check_file(path, most)
    try:
        return path.read_bytes()
    except OSError as error:
        raise CaseError(f"cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    """For formats in which letters outside ASCII cannot change a result."""
    return decode(read_bytes(path))[0]


def decode(data: bytes) -> tuple[str, bool]:
    """The text, with any line ending as a newline, and whether its code page had to be assumed."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None) or _unmarked_utf16(data)
    try:
        text, assumed = data.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise CaseError(f"line {line}: this is not valid {encoding.upper()}; save the file as UTF-8") from None
        text, assumed = _legacy(data), True
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise CaseError("this is not a text file")
    return re.sub("\r\r?\n?", lambda end: "\n\n" if end[0] == "\r\r" else "\n", text), assumed


def _legacy(data: bytes) -> str:
    """Windows-1252; or, where most accents are sound UTF-8, only the stray bytes as that."""
    text = data.decode("utf-8", errors="surrogateescape")
    stray = len(text) - len(data.decode("utf-8", errors="ignore"))
    if len(text) - len(data.decode("ascii", errors="ignore")) < 2 * stray:
        return data.decode("cp1252", errors="replace")
    return text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})


def _unmarked_utf16(data: bytes) -> str | None:
    """Text that is mostly ASCII has a zero in every other byte."""
    even, odd, half = data[:400:2].count(0), data[1:400:2].count(0), min(len(data), 400) / 4
    return "utf-16-le" if odd > half > even else "utf-16-be" if even > half > odd else None


def code_page_cautions(path: Path, used: str) -> list[str]:
    """What to say of a file whose code page was assumed, if that shows in the text that is `used`."""
    word = next((word for word in re.findall(r"[^\s'\",;:\[\]{}]+", used) if not word.isascii()), None)
    caution = (
        f"{path.name} is not UTF-8, and is read as Western European (Windows-1252). "
        f"If '{(word or '')[:40]}' is misspelt, save the file as UTF-8."
    )
    return [caution] if word else []


def plain(text: str) -> str:
    """Without capitals, accents or stray spaces."""
    if not text.isascii():
        marks = "[\u0300-\u036f\u200b-\u200f\ufeff]"
        text = re.sub(marks, "", unicodedata.normalize("NFKD", text))
    return " ".join(text.casefold().split())


def as_key(text: str) -> str:
    """'Response Time' as `response_time`."""
    return re.sub(r"[ _-]+", "_", plain(text))
