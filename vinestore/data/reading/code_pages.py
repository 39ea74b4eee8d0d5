"""How well a few words read under each code page.

A table holds too little text for a general detector, which needs sentences. Here each reading is
priced in nats, as minus the log of its rough probability, character by character.
"""

import math
import unicodedata

from vinestore.data.reading import headings

WESTERN = "éäüöáèóíàçãñøåêæúßôâõîòëûùìïœ"
RUSSIAN = "оаеинртслвкмпдуябгызьйчфцхжшюэіщёєїъ"
# The letters beyond ASCII of each page's languages, the most frequent first.
ALPHABETS = {
    "cp1252": WESTERN,
    "cp1250": "áíéłčóšěžřýąęśżőćöüńăúůţşňűîâäľťďźđô",
    "cp1254": "ıüşçğöâî\u0307",
    "mac_roman": WESTERN,
    "cp850": WESTERN,
    "cp1251": RUSSIAN,
    "koi8_r": RUSSIAN,
    "cp866": RUSSIAN,
    "cp1253": "αοιετνρσκηπμλυςίάέόήγωδύχθώφβξζψϊ",
    "cp1255": "יוהלרתבמאנשעקדחפסםכטגןצזךףץ",
    "cp1256": "اليمونرتبةعدسفكهقأحجشطصىخإثضزذغءئظؤآ",
}
# Where each page keeps its two to five thousand everyday characters: first code, last code and
# the lowest second byte.
EVERYDAY = {
    "cp932": (0x889F, 0x9872, 0x40),
    "euc_jp": (0xB0A1, 0xCFD3, 0xA1),
    "gbk": (0xB0A1, 0xD7F9, 0xA1),
    "cp949": (0xB0A1, 0xC8FE, 0xA1),
    "big5": (0xA440, 0xC67E, 0x40),
}
PAGES = (*ALPHABETS, *EVERYDAY)
LATIN = tuple(ALPHABETS)[:5]
RARE_PAGES = ("mac_roman", "cp850", "koi8_r", "cp866", "cp1255", "cp1256", "euc_jp")
HEAD_START = {"cp1252": 4.0, **dict.fromkeys(RARE_PAGES, -2.5)}
SIGNS = "€£¥§©®™°º²½±×‰•·´µ–—‘’“”„«»…№\xa0\u3000・（）"
KNOWN_WORDS = frozenset((*headings.DATES, *headings.NAMES, *headings.GROUPS, *headings.FIELDS))
FINALS = (0, 1, 4, 8, 16, 17, 19, 21)  # most Korean syllables end in a vowel or one of these
PLAIN, SIGN, KANA, IDEOGRAPH, ODD, OUT_OF_PLACE, KNOWN = 3.0, 5.0, 5.0, 8.3, 13.0, 4.0, -8.0


def cost(words: list[bytes], page: str) -> float:
    """The price of reading the words under the page; the lowest is the likeliest."""
    total = -HEAD_START.get(page, 0.0)
    for word in (word.decode(page, "replace") for word in words):
        total += sum(_character(character, page) for character in word)
        total += OUT_OF_PLACE * sum(map(_clash, word, word[1:]))
        total += KNOWN * (headings.key(word) in KNOWN_WORDS and word.isalpha())
    return total


def _character(character: str, page: str) -> float:
    if character.isascii():
        return PLAIN if character.isalpha() else SIGN
    if character in SIGNS:
        return 1.0 if character in "€£\xa0" else SIGN  # these come with numbers
    if page == "cp932" and "ｦ" <= character <= "ﾟ":
        return KANA
    if page in ALPHABETS:
        rank = ALPHABETS[page].find(character.lower()[-1])
        return ODD if rank < 0 else 2.2 + rank / 10
    if page in ("cp932", "euc_jp") and "ぁ" <= character <= "ー":
        return KANA
    first, last, lowest = EVERYDAY[page]
    code = int.from_bytes(character.encode(page, "replace"))
    if not (first <= code <= last and code % 256 >= lowest):
        return ODD
    if page == "cp949":
        return math.log(1500) if (ord(character) - 0xAC00) % 28 in FINALS else ODD
    return IDEOGRAPH + 0.4 * (page == "big5")


def _clash(one: str, other: str) -> float:
    """How far two neighbours are from what words look like, from 0 to 2."""
    if one.isascii() and other.isascii():
        return 0
    if not (one.isalpha() and other.isalpha()):
        return one in "”»°®©§¥" and not other.isspace() or other in "“„‘«§¥"
    is_latin = [unicodedata.name(letter, "").startswith("LATIN") for letter in (one, other)]
    two_accents = all(is_latin) and not (one.isascii() or other.isascii())
    misplaced = (one.islower() and other.isupper()) or one == "ς"
    return misplaced + (is_latin[0] != is_latin[1]) + two_accents / 2
