"""Text in any of the encodings that it is saved in, as UTF-8."""

import codecs
import re
import unicodedata

from qpserve.errors import InputError

# UTF-32 comes first, as its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, where the zero bytes of two opening ASCII characters fall.
_ZERO_PATTERNS: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}
# From a byte that UTF-8 left escaped to Windows-1252, whose five unassigned bytes stay distinct.
_WESTERN = {
    0xDC00 + code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 256)
}
# No-break and zero-width spaces come with text copied from a web page or a document.
_ODD_SPACES = re.compile("[\x85\xa0\u1680\u2000-\u200b\u2028\u2029\u202f\u205f\u3000\ufeff]")


def as_utf8(data: bytes) -> tuple[bytes, bool]:
    """The text in UTF-8 with no byte-order mark, and whether its code page had to be guessed."""
    wide = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if wide is None and 0 in data[:4]:
        wide = _ZERO_PATTERNS.get(tuple(byte == 0 for byte in data[:4]))
    if wide is not None:
        try:
            data = data.decode(wide).encode()
        except UnicodeError:
            message = f"The text starts as {wide.upper()} but is not. Save it again as UTF-8."
            raise InputError(message) from None
    # Tools that add a mark do not always look for one first.
    data = data.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)
    if not data.isascii():
        try:
            data.decode()
        except UnicodeError:
            # Byte by byte, as a UTF-8 file may have had one line edited in another code page.
            return data.decode(errors="surrogateescape").translate(_WESTERN).encode(), True
    return data, False


def composed(text: str) -> str:
    """Names that look the same must be the same, however their accents are composed."""
    return text if text.isascii() else unicodedata.normalize("NFC", _ODD_SPACES.sub(" ", text))
