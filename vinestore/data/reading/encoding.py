"""Finding the encoding of a text file."""

import codecs
import re

from vinestore.data.panel import Note
from vinestore.data.reading import code_pages
from vinestore.errors import InputError

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
SAMPLE_BYTES = 1 << 20
FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*")
UNREADABLE = 6.0  # nats a byte
CLEAR_LEAD = 3.0  # nats: odds of twenty to one


def find_encoding(content: bytes, given: str | None, notes: list[Note]) -> str:
    """The codec that decodes all of ``content``.

    A byte-order mark decides, then valid UTF-8. Only a file that is neither needs ``given`` or
    a guess, so that one setting serves a data file and a labels file in different encodings.
    """
    marked = next((name for mark, name in MARKS.items() if content.startswith(mark)), None)
    encoding = marked or _unmarked_utf16(content[:4096])
    if encoding is None:
        if content.isascii() or _decodes(content, "utf-8"):
            return "utf-8"
        encoding = given or _guess(content, notes)
    try:
        content.decode(encoding)
    except UnicodeDecodeError as error:
        raise _undecodable(content, error) from None
    return encoding


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(byte < 9 for byte in head) > max(4, len(head) / 100):
        raise InputError("the file must be CSV, Parquet or Excel; got binary data")
    return None


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _undecodable(content: bytes, error: UnicodeDecodeError) -> InputError:
    line = content.count(b"\n", 0, error.start) + 1
    return InputError(
        f"line {line} has a byte (0x{error.object[error.start]:02x}) that is not valid "
        f"{error.encoding}. Save the file as UTF-8, or set `encoding`"
    )


def _guess(content: bytes, notes: list[Note]) -> str:
    first = re.search(rb"[\x80-\xff]", content)
    begin = max(0, first.start() - 40) if first else 0
    # Cut at a line's end, since half a character would rule out its code page.
    sample = content[begin : content.find(b"\n", begin + SAMPLE_BYTES) + 1 or None]
    words = list(dict.fromkeys(FOREIGN_WORD.findall(sample)))[:500]
    if sum(_decodes(word, "utf-8") for word in words) >= len(words) / 2:
        return "utf-8"  # with a stray byte, which the caller reports
    ranked = _likely_code_pages(words, sample)
    example = max(words[:10], key=len)[:40]
    if len(ranked) > 1:
        readings = ", ".join(f"{p} ({example.decode(p, 'replace')!r})" for p in ranked[:5])
        line = content.count(b"\n", 0, content.find(example)) + 1
        raise InputError(
            f"the text is not UTF-8, and line {line} can be read in several encodings: "
            f"{readings}. Set `encoding`, or save the file as UTF-8"
        )
    shown = example.decode(ranked[0], "replace")
    detail = f"not UTF-8; read as {ranked[0]}, which gives {shown!r}. `encoding` sets another"
    notes.append(Note(None, "encoding", "assumed", detail))
    return ranked[0]


def _likely_code_pages(words: list[bytes], sample: bytes) -> list[str]:
    """The code pages under which the words read well: only one if it is far ahead."""
    costs = {p: code_pages.cost(words, p) for p in code_pages.PAGES if _decodes(sample, p)}
    text, readings = b" ".join(words), dict[str, str]()
    if min(costs.values()) > UNREADABLE * len(text):
        from charset_normalizer import from_bytes

        return [match.encoding for match in from_bytes(text)] or list(costs)
    for page in sorted(costs, key=costs.__getitem__):
        if costs[page] < min(costs.values()) + CLEAR_LEAD:
            readings.setdefault(text.decode(page, "replace"), page)
    ranked = list(readings.values())
    # Among readings that differ in their accents only, the Western one is by far the most usual.
    is_western = ranked[0] == "cp1252" and set(ranked) <= set(code_pages.LATIN)
    return ranked[:1] if is_western else ranked
