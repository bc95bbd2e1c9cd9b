"""Names as people type them."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache

__all__ = ["closest", "fold", "quoted", "suggestion"]

_LONGEST_QUOTE = 60
_MOST_LISTED = 20
_PUNCTUATION = re.compile(r"[\W_]+")


@lru_cache(maxsize=32_768)
def fold(name: str) -> str:
    """A name without its case, spaces and punctuation: `Max (MW)` and `max_mw` fold alike."""
    return _PUNCTUATION.sub("", unicodedata.normalize("NFKC", name).casefold())


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that was most likely meant, if any is near."""
    by_fold = {fold(each): each for each in known}
    close = get_close_matches(fold(name[:_LONGEST_QUOTE]), by_fold, n=1)
    return by_fold[close[0]] if close else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """The cure for a name that is not among the known ones."""
    names = list(known)
    if close := closest(name, names):
        return f"did you mean {close!r}?"
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return f"use one of {', '.join(names[:_MOST_LISTED])}{more}"


def quoted(text: str) -> str:
    """Someone's text, short and harmless enough to stand in a message."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")
