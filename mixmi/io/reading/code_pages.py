"""Guessing the code page of text that is not Unicode.

A survey holds few distinct words, on which letter frequencies alone often fail. So the readings
that break the fewest rules of spelling are found first, and chardet ranks only those.
"""

import re
import unicodedata
from collections.abc import Iterable
from itertools import pairwise

CODE_PAGES = {"cp1252": "Western European", "cp1250": "Central European", "cp1251": "Cyrillic"}
CODE_PAGES |= {"cp1253": "Greek", "cp1254": "Turkish", "cp1255": "Hebrew", "cp1256": "Arabic"}
CODE_PAGES |= {"cp1257": "Baltic", "cp874": "Thai", "cp932": "Japanese", "cp949": "Korean"}
CODE_PAGES |= {"gbk": "Simplified Chinese", "cp950": "Traditional Chinese"}
CODE_PAGES |= {"mac_roman": "Western Macintosh", "cp850": "Western DOS", "cp866": "Cyrillic DOS"}
# How much likelier than the others a page is beforehand, and the lead that settles the guess.
_PRIORS = {
    "cp1252": 1.8,
    "cp1251": 1.3,
    "cp1257": 0.8,
    "mac_roman": 0.5,
    "cp850": 0.5,
    "cp866": 0.5,
}
_LEAD = 1.1
# The letters beyond ASCII of each language that the other Latin pages are for.
_ALPHABETS = {
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű ăâîşţ čćđšž",
    "cp1254": "âçğıîöşûü",
    "cp1257": "āčēģīķļņšūž ąčęėįšųūž äõöüšž",
}
MOST_WORDS = 2_000
# No byte below "@" is part of a character of two bytes.
_SPACES = bytes.maketrans(bytes(range(64)), b" " * 64)
_BESIDE_LETTERS = "’‘´`“”„‚«»‹›–—…·•°ªº²³®™©¿¡€\xa0\xad"  # noqa: RUF001
_EAST_ASIAN = ("CJK", "HIRAGANA", "KATAKANA", "KATAKANA-HIRAGANA", "HANGUL", "IDEOGRAPHIC")
# Turkish and Hungarian letters in the Western page, and final letters inside Greek or Hebrew words.
_MISSPELLED = re.compile(
    r"\Bþ|õ(?!e)|ń[aeiou]|[ςךםןףץ]\B|[À-ÖØ-öø-ž]{4}|\b[À-ÖØ-öø-ž]{2,3}\b(?<!ää)"
)


def foreign_words(chunks: Iterable[bytes]) -> list[bytes]:
    """Return the first distinct words that are not ASCII. Each chunk must end with a line."""
    foreign: dict[bytes, None] = {}
    for chunk in chunks:
        if not chunk.isascii():
            words = dict.fromkeys(chunk.translate(_SPACES).split())
            foreign |= {word: None for word in words if not word.isascii()}
        if len(foreign) >= MOST_WORDS:
            break
    return list(foreign)[:MOST_WORDS]


def guess_code_page(words: list[bytes]) -> tuple[str, str]:
    """Return the likeliest encoding and a note that states it, or refuse to choose."""
    import chardet

    text = b" ".join(words)
    # Long words seldom make sense as UTF-8 by chance.
    unicode = filter(None, (_decoded(word, "utf-8") for word in words if len(word) > 2))
    if 10 * sum(not _is_odd(word) for word in unicode) >= len(words):
        return "utf-8", ""  # It is damaged or mixed, and reading it finds the line.
    readings = {page: read for page in CODE_PAGES if (read := _decoded(text, page))}
    oddities = {page: sum(map(_is_odd, read.split(" "))) for page, read in readings.items()}
    if all(len(word) == 1 and word < b"\xc0" for word in words) and "cp1252" in readings:
        oddities["cp1252"] = -1  # Only signs, such as those of currencies.
    fewest = min(oddities.values())
    pages = [
        page for page in readings if oddities[page] <= fewest + (fewest >= 0) * len(words) // 20
    ]
    scores: dict[str, float] = {}
    for guess in chardet.detect_all(text, ignore_threshold=True, include_encodings=pages):
        # Pages that give the same text share their best score.
        if read := _decoded(text, guess["encoding"] or "ascii"):
            scores[read] = max(scores.get(read, 0), guess["confidence"])
    first_pages = {readings[page]: page for page in reversed(pages)}
    merit = {p: (scores.get(read, 0) + 0.002) * _prior(p, read) for read, p in first_pages.items()}
    best, *others = sorted(merit, key=merit.__getitem__, reverse=True)
    if others and best != "cp1252" and merit[best] < _LEAD * merit[others[0]]:
        pairs = zip(readings[best].split(" "), readings[others[0]].split(" "), strict=True)
        one, other = next(pair for pair in pairs if pair[0] != pair[1])
        raise ValueError(
            f"The file is not UTF-8, and its code page is unclear. Pass encoding={best!r} if it "
            f"holds {one[:30]!r}, or encoding={others[0]!r} if that should be {other[:30]!r}."
        )
    if 2 * fewest > len(words) > 5:
        return "utf-8", ""
    examples = ", ".join(repr(word[:30]) for word in readings[best].split(" ")[:3])
    return best, (
        f"The file is not UTF-8. Its code page was guessed as {best} ({CODE_PAGES[best]}), which "
        f"gives {examples}. If that is wrong, name another as in encoding={best!r}."
    )


def _prior(page: str, reading: str) -> float:
    letters = {c for c in reading.lower() if c.isalpha() and not c.isascii()}
    if page == "cp949":
        # Korean is Hangul throughout. Chinese, read as Korean, is so in half of its characters.
        hangul = all("가" <= c <= "힣" for c in letters)
        return 2.0 ** min(max(len(letters) - 3, 0), 4) if hangul else 0.25
    if page in ("cp1255", "cp1256", "cp874") and max(map(len, reading.split())) == 1:
        return 0.1  # Answers are seldom coded by single letters of these scripts.
    one_language = any(letters <= set(alphabet) for alphabet in _ALPHABETS.get(page, "").split())
    return _PRIORS.get(page, 1) * (1 if one_language or page not in _ALPHABETS else 0.25)


def _decoded(text: bytes, encoding: str) -> str | None:
    try:
        return text.decode(encoding)
    except (UnicodeError, LookupError):
        return None


def _script(character: str) -> str:
    """Return a letter's script, "" for what may stand beside any, and "sign" for the rest."""
    if character in _BESIDE_LETTERS or (character.isascii() and not character.isalpha()):
        return ""
    script = unicodedata.name(character, "?").split()[0]
    if unicodedata.category(character)[0] not in "LM":
        return "" if ord(character) >= 0x3000 or script == "ARABIC" else "sign"
    return "CJK" if script in _EAST_ASIAN else "LATIN" if script == "MICRO" else script


def _is_odd(word: str) -> bool:
    """Whether the word mixes scripts, or has a sign, a capital or a letter out of place."""
    if any(unicodedata.category(c) in ("Cc", "Co", "Cn") or "\u2500" <= c < "\u25a0" for c in word):
        return True
    for left, right in pairwise(word):
        scripts = {_script(left), _script(right)} - {""}
        if left.isascii() and right.isascii():
            continue
        # East Asian text has no spaces, so it may touch an abbreviation such as "BMI".
        abbreviation = "CJK" in scripts and (left.isupper() or right.isupper()) and word.isupper()
        if (len(scripts) > 1 and not abbreviation) or (left.islower() and right.isupper()):
            return True
        if _script(left) == _script(right) == "sign" and left != right:
            return True
    inside = re.search(r"[^\W\d][“”„‚«»‹›°ªº²³®™©¿¡€•][^\W\d]", word)  # noqa: RUF001
    return bool(inside or _MISSPELLED.search(word))
