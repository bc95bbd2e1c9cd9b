"""Which code page a file that is not Unicode was most likely saved in."""

import re
from collections import Counter
from collections.abc import Callable

__all__ = ["NAMES", "likeliest_code_page"]

NAMES = {
    "cp1252": "Windows-1252",
    "gb18030": "GB18030 (GBK)",
    "cp950": "Big5",
    "cp850": "MS-DOS 850",
    "mac_roman": "Mac Roman",
}
"""What Excel writes in western European and Chinese offices. Of equals, the first is taken."""

_WESTERN = "äöüÄÖÜßæøåÆØÅéèàç°²³€£µ§–·×\xa0"
_WORDS = re.compile(rb"[\x80-\xff][\x30-\xff]*")
_SAMPLE_BYTES = 2_000_000
_CONVINCING = 0.75


def likeliest_code_page(content: bytes) -> str | None:
    """The one in which most of the letters beyond ASCII are everyday ones.

    None for UTF-8 that is only damaged, which any code page would garble.
    """
    first = _WORDS.search(content)
    start = first.start() if first else 0
    end = content.find(b"\n", start + _SAMPLE_BYTES)
    sample = b" ".join(_WORDS.findall(content[start : end if end > 0 else None]))
    shares = {page: _everyday_share(sample, page) for page in NAMES}
    best = max(shares, key=lambda page: shares[page])
    as_utf8 = _beyond_ascii(sample.decode("utf-8", "replace"))
    if shares[best] < _CONVINCING and as_utf8["\ufffd"] <= as_utf8.total() / 2:
        return None
    return best


def _beyond_ascii(text: str) -> Counter[str]:
    return Counter(letter for letter in text if not letter.isascii())


def _everyday_share(sample: bytes, page: str) -> float:
    try:
        letters = _beyond_ascii(sample.decode(page))
    except UnicodeDecodeError:
        return -1.0
    weight = _WEIGHTS.get(page, _western)
    return sum(count * weight(letter) for letter, count in letters.items()) / (letters.total() or 1)


def _western(letter: str) -> float:
    return 1.0 if letter in _WESTERN else 0.5 if letter.isalpha() or letter in "„“”’" else 0.0


def _simplified(letter: str) -> float:
    """GB 2312 holds the characters of daily use, and the commoner half of them below 0xD8."""
    code = letter.encode("gb2312", "ignore")
    return 0.0 if not code else 1.0 if code[0] < 0xD8 else 0.5


def _traditional(letter: str) -> float:
    """Big5's commoner half. It counts for less, since a Latin letter after an accent passes too."""
    return 0.7 if b"\xa1" <= letter.encode("cp950", "ignore") < b"\xc7" else 0.0


_WEIGHTS: dict[str, Callable[[str], float]] = {"gb18030": _simplified, "cp950": _traditional}
