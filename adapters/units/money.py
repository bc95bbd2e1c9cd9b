"""Currencies and their cents, as they stand before the slash of a price's unit."""

import re
import unicodedata

__all__ = ["is_money", "worth"]

_CODES = frozenset(
    re.findall(
        r"\w+",
        "aed aud bam bgn brl cad chf clp cny czk dkk eur gbp gel hkd huf idr ils inr isk jpy krw "
        "kzt mdl mkd mnt mxn nok nzd pln ron rsd rub sar sek sgd try twd uah usd uzs zar",
    )
)
_DOLLARS = frozenset(("usd", "cad", "aud", "nzd", "sgd", "hkd", "twd", "mxn", "clp"))
_CROWNS = frozenset(("dkk", "sek", "nok", "isk"))

_WHOLE: dict[str, frozenset[str]] = {
    **{code: frozenset([code]) for code in _CODES},
    **dict.fromkeys(("€", "euro", "euros", "欧元"), frozenset(["eur"])),
    **dict.fromkeys(("元", "rmb", "yuan", "人民币"), frozenset(["cny"])),
    **dict.fromkeys(("kr", "kroner", "kronor"), _CROWNS),
    **dict.fromkeys(("us$", "美元"), frozenset(["usd"])),
    "$": _DOLLARS,
    "£": frozenset(["gbp"]),
    "¥": frozenset(["cny", "jpy"]),
    "dkr": frozenset(["dkk"]),
    "fr": frozenset(["chf"]),
    "kč": frozenset(["czk"]),
    "zł": frozenset(["pln"]),
}
"""The currencies that each name can stand for."""

_HUNDREDTHS: dict[str, frozenset[str]] = {
    **dict.fromkeys(("cents", "cent", "cts", "ct", "c", "¢"), _DOLLARS | {"eur", "zar"}),
    **dict.fromkeys(("øre", "öre", "ore", "oere"), _CROWNS),
    **dict.fromkeys(("pence", "p"), frozenset(["gbp"])),
    **dict.fromkeys(("rappen", "rp"), frozenset(["chf"])),
    **dict.fromkeys(("分", "fen"), frozenset(["cny"])),
    "gr": frozenset(["pln"]),
}


def worth(money: str, currency: str) -> float:
    """One of `money`, such as `ct`, in the case's `currency`, or a ValueError with the cure.

    A case that names no currency takes any, since nothing says that it is another.
    """
    if not _spelt(money) or _spelt(money) == _spelt(currency):
        return 1.0
    theirs, ours = _meaning(money), _meaning(currency)
    if theirs is None:
        raise ValueError(f"{money[:40]!r} is no known currency; write {currency or 'EUR'} or ct")
    if not currency:
        return theirs[0]
    if ours is None or not theirs[1] & ours[1]:
        raise ValueError(
            f"{money[:40]!r} is another currency than the case's, {currency}; convert the prices"
        )
    return theirs[0] / ours[0]


def is_money(text: str) -> bool:
    return _meaning(text) is not None


def _spelt(money: str) -> str:
    # Exchanges write GBp for pence, which only its letter case tells from pounds.
    plain = unicodedata.normalize("NFKC", money).replace("GBp", "pence")
    return re.sub(r"[\s._-]", "", plain).casefold()


def _meaning(money: str) -> tuple[float, frozenset[str]] | None:
    """Its size in whole units, and the currencies that it can be of."""
    name = _spelt(money)
    if name in _WHOLE:
        return 1.0, _WHOLE[name]
    if name in _HUNDREDTHS:
        return 0.01, _HUNDREDTHS[name]
    for cents, currencies in _HUNDREDTHS.items():
        for rest in (name.removesuffix(cents), name.removeprefix(cents)):
            if both := currencies & _WHOLE.get(rest, frozenset()):
                return 0.01, both
    if name[:1] in ("k", "t") and name[1:] in _WHOLE:
        return 1000.0, _WHOLE[name[1:]]
    return None
