"""Finding the encoding of a text file."""

import codecs
import re

from vinestore.data.panel import Note
from vinestore.errors import InputError

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5", "mac_roman"]
SAMPLE_BYTES = 1 << 20
FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*")
# Western text has accents within words of plain letters, and a few signs outside them.
WESTERN_WORD = re.compile(
    r"[€£¥§©®°µ–—‘’“”„«»…\xa0]*"
    r"([àéè]|(?=.*[A-Za-z])([ -~’–—“”®\xa0]|[À-ÖØ-öø-ÿŒœ]{1,2}(?![À-ÿ]))+)?"
)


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
    words = list(dict.fromkeys(FOREIGN_WORD.findall(content[begin : begin + SAMPLE_BYTES])))[:500]
    if sum(_decodes(word, "utf-8") for word in words) >= len(words) / 2:
        return "utf-8"  # with a stray byte, which the caller reports
    if all(WESTERN_WORD.fullmatch(word.decode("cp1252", "replace")) for word in words):
        ranked = ["cp1252"]
    else:
        ranked = _likely_code_pages(b" ".join(words))
    example = max(words[:10], key=len)[:40]
    if len(ranked) != 1:
        pages = ranked or [page for page in ["cp1252", *CODE_PAGES] if _decodes(example, page)]
        readings = ", ".join(f"{p} ({example.decode(p, 'replace')!r})" for p in pages[:5])
        line = content.count(b"\n", 0, content.find(example)) + 1
        raise InputError(
            f"the text is not UTF-8, and line {line} can be read in several encodings: "
            f"{readings}. Set `encoding`, or save the file as UTF-8"
        )
    shown = example.decode(ranked[0], "replace")
    detail = f"not UTF-8; read as {ranked[0]}, which gives {shown!r}. `encoding` sets another"
    notes.append(Note(None, "encoding", "assumed", detail))
    return ranked[0]


def _likely_code_pages(sample: bytes) -> list[str]:
    """The code pages under which the sample reads well: only one if it is far ahead."""
    from charset_normalizer import from_bytes

    matches = list(from_bytes(sample, cp_isolation=CODE_PAGES, preemptive_behaviour=False))
    merit = {match.encoding: match.coherence - match.chaos for match in matches}
    ranked = sorted(merit, key=lambda page: -merit[page])
    if ranked and merit[ranked[0]] >= 0.2:
        return [page for page in ranked if merit[page] > merit[ranked[0]] - 0.2]
    return ranked if len(ranked) > 1 else []
