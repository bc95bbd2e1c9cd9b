"""The words and codes with which SCADA systems and historians call a value good."""

import re
import unicodedata

__all__ = ["is_good", "is_verdict", "passes", "truth"]

_OPC_GOOD = range(192, 256)
_GOOD_WORDS = frozenset(
    ("true", "valid", "gut", "gültig", "god", "gyldig", "好", "良好", "正常", "有效")
)
_BAD = re.compile(
    r"bad|uncertain|invalid|false|fault|err|ungültig|schlecht|gestört|fehler|ugyldig|dårlig|fejl|"
    r"坏|无效|异常|故障"
)
_TRUTHS = {
    **dict.fromkeys(("true", "on", "yes", "wahr", "ein", "ja", "sand", "til", "是", "开"), True),
    **dict.fromkeys(("false", "off", "no", "falsch", "aus", "nein", "falsk", "fra", "nej"), False),
    **dict.fromkeys(("否", "关"), False),
}


def is_good(quality: str | bool | int | None) -> bool:
    if isinstance(quality, str):
        word = quality.strip().casefold()
        return word.startswith(("good", "ok")) or word in _GOOD_WORDS
    return quality is None or quality is True or quality in _OPC_GOOD


def passes(quality: str, good: str) -> bool:
    """Whether a quality is one of those in `good`, or else one of the usual good ones."""
    code = _code(quality)
    return code in map(_code, good.split("|")) if good else is_good(code)


def is_verdict(text: str) -> bool:
    """Whether a text can be a quality at all, good or bad."""
    code = _code(text)
    return isinstance(code, int) or is_good(code) or bool(_BAD.match(code))


def truth(text: str) -> bool | None:
    """What a switch or a flag says, as `on`, `FALSCH` or 1; None for any other text."""
    code = _code(text)
    return {0: False, 1: True}.get(code) if isinstance(code, int) else _TRUTHS.get(code)


def _code(quality: str) -> str | int:
    """A spreadsheet may have turned the code 0 into 0.0."""
    text = unicodedata.normalize("NFKC", quality).strip().casefold()
    if re.fullmatch(r"0x[0-9a-f]{1,16}", text):
        return int(text, 16)
    whole = re.fullmatch(r"(-?[0-9]{1,20})([.,]0*)?", text)
    return int(whole[1]) if whole else text
