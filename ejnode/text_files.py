"""Text files as editors save them."""

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    """Of a file that begins with these four bytes or more."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in start[:2]:  # UTF-16 with no mark: its first character is ASCII
        return "utf-16-le" if start[0] else "utf-16-be"
    return encoding


def decode(data: bytes) -> str | None:
    """The text with plain line ends, if it is in a Unicode encoding. A legacy code page cannot be guessed."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        return None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
