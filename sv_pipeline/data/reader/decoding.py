"""From the bytes of a text file to UTF-8 with plain line ends."""

import codecs
import re

from sv_pipeline.data.reader import words
from sv_pipeline.data.reader.refusals import MAX_LINE_BYTES, AmbiguousFile
from sv_pipeline.errors import UserError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1254 cp1253 iso8859-2 iso8859-15 mac-roman cp850 koi8-r cp932 gb18030 cp949 cp950"
_SAMPLE_BYTES = 20_000
GUESSED = " (a guess)"


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text, and the name of the encoding that it had. A byte-order mark wins over `encoding`."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    if marked:
        data, name = data.decode(marked, "replace").encode(), marked
    elif encoding:
        data, name = _decode_as_told(data, encoding), encoding
    elif (whole := _whole_utf8(data)) is not None:
        data, name = whole, "utf-8"
    else:
        page = max(_CODE_PAGES.split(), key=lambda page: _sense(data[:_SAMPLE_BYTES].decode(page, "replace")))
        data, name = data.decode(page, "replace").encode(), page + GUESSED

    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.rstrip(b"\0\x1a").removeprefix(codecs.BOM_UTF8)
    _refuse_long_lines(data)
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise UserError(f"line {line} holds a zero byte, so the file is damaged or is not text.")
    return data, name


def _unmarked_utf16(data: bytes) -> str | None:
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_as_told(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        raise AmbiguousFile(f"it is not in {encoding}.", "encoding") from error


def _whole_utf8(data: bytes) -> bytes | None:
    """The bytes if they are UTF-8, else None. A last character that is cut in two becomes the replacement character."""
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        return data[: error.start] + "\ufffd".encode() if error.reason == "unexpected end of data" else None
    return data


def _sense(text: str) -> int:
    """How many of the text's words are known labels. The right code page is the one that gives the most."""
    known = sum(words.plain(word) in words.ALL for word in re.findall(r"[^\W\d_]{2,}", text) if not word.isascii())
    return known + bool(re.search(r"[€£¥] ?\d|\d ?(?:€|zł)|\d\u00a0\d{3}", text))


def _refuse_long_lines(data: bytes) -> None:
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        end = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise UserError(
                f"line {line} is over the limit of {MAX_LINE_BYTES:,} bytes, so this is no table of prices."
            )
        start = end + 1
