"""From a text, or from keywords, to words. One function serves both, so that they always agree."""

import re
import unicodedata

# Between letters or digits, these make a *code* such as 2.1.3 or xp-7. The last two end c++ or c#.
_JOINERS = "-./:_@"
_SIGNS = "+#"
_JOINT = re.compile(f"[{_JOINERS}{_SIGNS}]")
_PART = re.compile(f"[^{_JOINERS}{_SIGNS} ]+")
# Thai and Lao, Myanmar, Khmer, kana, Chinese characters, and Hangul, which joins particles on.
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005-\u3007\u3040-\u31ff\u3400-\u9fff"
    "\uac00-\ud7af\uf900-\ufaff\U00020000-\U0003ffff]+"
)
# By their Unicode names: accents, vowel points and styles. Other marks spell a word, as in Hindi.
_OPTIONAL_MARK = re.compile("COMBINING (?!KATAKANA)|HEBREW|ARABIC|SYRIAC|.*VARIATION")
# Letters that people type for each other, though Unicode does not take them apart.
_SPELLINGS = str.maketrans(
    {
        "\u0131": "i",  # Turkish's i without a dot
        "æ": "ae",
        "œ": "oe",
        "ð": "d",
        "þ": "th",
        "\u0640": "",  # Arabic's stretching stroke
        "\u0671": "\u0627",  # alef
        "\u0649": "\u064a",  # yeh without dots
        "\u06cc": "\u064a",  # Persian's yeh
        "\u06a9": "\u0643",  # Persian's kaf
        "\u0629": "\u0647",  # teh marbuta
        "\u200b": " ",  # a space of no width
        "\u2010": "-",
        "\u2013": "-",
    }
)


def split(text: str, *, is_query: bool = False) -> tuple[list[str], dict[str, list[str]]]:
    """Give the words, among which are the parts of codes; and each code with its parts."""
    folded = text.translate(_FOLDING)
    if not folded.isascii():
        composed = unicodedata.normalize("NFC", folded)
        folded = _UNSPACED.sub(lambda run: _pairs(run[0], is_query), composed)
    if not _JOINT.search(folded):
        return folded.split(), {}
    codes = {}
    for chunk in filter(_JOINT.search, folded.split()):
        parts = _PART.findall(chunk)
        code = chunk.strip(_JOINERS)
        if parts and code != parts[0]:
            codes[code] = parts
    return _PART.findall(folded), codes


def _pairs(run: str, is_query: bool) -> str:
    """Stand overlapping pairs in for words. A text has each letter too, for a word of only one."""
    words = [run[at : at + 2] for at in range(len(run) - 1)]
    if not (is_query and words):
        words += run
    return f" {' '.join(words)} "


class _Folding(dict[int, str]):
    """What each character counts as. It is worked out when the character is first met."""

    def __missing__(self, number: int) -> str:
        caseless = unicodedata.normalize("NFKD", chr(number)).casefold()
        parts = unicodedata.normalize("NFKD", caseless).translate(_SPELLINGS)
        folded = "".join(map(_plain, parts))
        if unicodedata.category(chr(number)) == "So":  # such as ™, which spells a word of its own
            folded = f" {folded} "
        self[number] = folded
        return folded


_FOLDING = _Folding()


def _plain(character: str) -> str:
    kind = unicodedata.category(character)
    name = unicodedata.name(character, "")
    if kind == "Cf" or (kind[0] == "M" and _OPTIONAL_MARK.match(name)):
        return ""
    if kind == "Nd":
        return str(int(character))
    stroked = re.match(r"LATIN SMALL LETTER (\w) WITH", name)  # such as ł and ø
    if stroked:
        return stroked[1].lower()
    is_kept = kind[0] in "LMN" or kind == "Co" or character in _JOINERS + _SIGNS
    return character if is_kept else " "
