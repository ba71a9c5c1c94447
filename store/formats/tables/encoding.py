"""Bytes to lines."""

import codecs
import re

# UTF-32's mark starts like UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNMARKED = (
    (rb"([^\0]\0\0\0){2}", "utf-32-le"),
    (rb"(\0\0\0[^\0]){2}", "utf-32-be"),
    (rb"(..){0,500}?([\t\n\r -~]\0){3}", "utf-16-le"),
    (rb"(..){0,500}?(\0[\t\n\r -~]){3}", "utf-16-be"),
)
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_PADDING = "\0\x1a"  # Loggers leave NULs at the end, and DOS a Ctrl-Z.


def is_text(head: bytes) -> bool:
    text = head.decode(_wide_encoding(head) or "latin-1", errors="ignore").rstrip(_PADDING)
    return bool(text) and len(_CONTROLS.findall(text)) <= len(text) // 200


def lines_of(content: bytes) -> tuple[list[str], str]:
    """The lines, and the code page if one had to be guessed. Numbers are the same in all."""
    guessed = ""
    try:
        text = content.decode(_wide_encoding(content[:4096]) or "utf-8")
    except UnicodeDecodeError as error:
        if error.encoding != "utf-8":
            raise ValueError(f"its {error.encoding} text is damaged or cut short") from None
        guessed = _code_page(content)
        text = content.removeprefix(codecs.BOM_UTF8).decode(guessed, errors="replace")
    text = text.replace("\ufeff", "").rstrip(_PADDING)
    for ending in ("\r\r\n", "\r\n", "\r"):  # The first is Python's csv module on Windows.
        text = text.replace(ending, "\n")
    return text.split("\n"), guessed


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return None
    matching = [name for pattern, name in _UNMARKED if re.match(pattern, head, re.DOTALL)]
    if len(matching) == 2 and matching[0] == "utf-16-le":
        return matching[head[::2].count(0) > head[1::2].count(0)]
    return next(iter(matching), None)


def _code_page(content: bytes) -> str:
    words = b"\n".join(line for line in content[: 1 << 16].splitlines() if not line.isascii())
    # A lone µ or ° is too little for a statistical guess, and is nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}", words):
        return "cp1252"
    import charset_normalizer

    usual = ["cp1252", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
    best = charset_normalizer.from_bytes(words, cp_isolation=usual).best()
    return best.encoding if best else "cp1252"
