"""Decoding a text file whose encoding is not declared."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress

from jmls.support.errors import InputError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp950", "cp949", "euc_jp"),
    *("mac_roman", "cp850", "cp437", "cp852", "cp866", "koi8_r"),
    *("iso8859_2", "iso8859_5", "iso8859_15"),
)


def readings(content: bytes, encoding: str | None, source: str) -> Iterator[tuple[str, str | None]]:
    """Yield each possible decoding, likeliest first, with its code page if that is a guess.

    Digits and delimiters are the same in all code pages, so the caller can take the first text
    in which it finds its column names.
    """
    encoding = encoding or _unicode_encoding(content)
    if encoding is not None:
        try:
            yield _cleaned(content.decode(encoding), source), None
        except LookupError:
            raise InputError(f"--encoding {encoding!r} is not a known text encoding") from None
        except UnicodeError as error:
            raise InputError(
                f"{source} is damaged or is not {encoding} text ({error}). "
                "If it has another encoding, give --encoding."
            ) from None
        return
    for code_page in _CODE_PAGES:
        with suppress(UnicodeError):
            yield _cleaned(content.decode(code_page), source), code_page
    # UTF-8 with a few stray bytes, as when two programs wrote to one log.
    yield _cleaned(content.decode("utf-8", errors="replace"), source), "utf-8"


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Digits in UTF-16 have every other byte zero.
    start = content[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    with suppress(UnicodeError):
        content.decode("utf-8")
        return "utf-8"
    return None


def _cleaned(text: str, source: str) -> str:
    """Strip the byte-order mark and the end padding of loggers and DOS. Refuse binary data."""
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    start = text[:4096]
    if len(re.findall(r"[\0-\x08\x0e-\x19]", start)) > 1 + len(start) / 50:
        raise InputError(f"{source} is no kind of table file that is read: it holds binary data")
    return text
