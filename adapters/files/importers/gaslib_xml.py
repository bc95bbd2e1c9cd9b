"""GasLib's XML as elements with line numbers, and quantities in our units."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from defusedxml import DefusedXmlException
from defusedxml.sax import parseString

from adapters.errors import InputError
from adapters.files.importers.common import ATMOSPHERE_MPA, ZERO_C_K, as_id
from adapters.files.spelling import quoted
from adapters.files.text import read_bytes, read_text

__all__ = ["Element", "read_xml"]

# By the unit that a quantity is wanted in: (factor, offset) from each unit that it may be given in.
_UNITS: dict[str, dict[str, tuple[float, float]]] = {
    "m": {"m": (1, 0), "meter": (1, 0), "km": (1e3, 0), "cm": (0.01, 0), "mm": (1e-3, 0)},
    "MPa": {"bar": (0.1, 0), "barg": (0.1, ATMOSPHERE_MPA), "Pa": (1e-6, 0)},
    "m3/s": {
        "1000m_cube_per_hour": (1 / 3.6, 0),
        "m_cube_per_hour": (1 / 3600, 0),
        "m_cube_per_s": (1, 0),
    },
    "K": {"K": (1, 0), "Celsius": (1, ZERO_C_K), "Fahrenheit": (5 / 9, ZERO_C_K - 160 / 9)},
    "MJ/m3": {"MJ_per_m_cube": (1, 0)},
    "kg/m3": {"kg_per_m_cube": (1, 0)},
    "kg/kmol": {"kg_per_kmol": (1, 0)},
    "1": {"": (1, 0)},
}


@dataclass(frozen=True)
class Element:
    """An XML element, named without its namespace."""

    tag: str
    place: str
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)

    def all(self, tag: str) -> list["Element"]:
        return [child for child in self.children if child.tag == tag]

    def name(self, attribute: str = "id") -> str:
        return as_id(self.attributes.get(attribute, ""))

    def optional(self, tag: str, unit: str) -> float | None:
        """The quantity that a child holds, if there is such a child."""
        return next((child.value(unit) for child in self.all(tag)), None)

    def required(self, tag: str, unit: str) -> float:
        if (value := self.optional(tag, unit)) is None:
            raise InputError(f"{self.place}: {quoted(self.name())} has no <{tag}>; add it")
        return value

    def positive(self, tag: str, unit: str) -> float:
        if (value := self.required(tag, unit)) <= 0:
            raise InputError(f"{self.all(tag)[0].place}: <{tag}> must be above 0")
        return value

    def value(self, unit: str) -> float:
        """This element's own quantity."""
        # GasLib's schema gives heights a default unit, and its own files rely on that.
        given = self.attributes.get("unit", "m" if self.tag == "height" else "").strip()
        if given not in _UNITS[unit]:
            raise InputError(
                f"{self.place}: <{self.tag}> has the unit {quoted(given)}; "
                f"use one of {', '.join(_UNITS[unit])}"
            )
        try:
            value = float(self.attributes.get("value", ""))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e15:
            raise InputError(f"{self.place}: the value of <{self.tag}> is not a number; give one")
        factor, offset = _UNITS[unit][given]
        return float(f"{value * factor + offset:.12g}")


def read_xml(path: Path, root: str) -> Element:
    """A file's root element, which must have this name."""
    # Expat knows few encodings, so the text is decoded here and loses its declaration.
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)""", read_bytes(path))
    text = read_text(path, encoding=declared[1].decode() if declared else None)
    builder = _Builder(path)
    try:
        parseString(re.sub(r"\A\s*<\?xml[^>]*>", "", text).encode(), builder, forbid_dtd=True)
    except SAXParseException as error:
        raise InputError(
            f"{path}, line {error.getLineNumber()}: is not XML ({error.getMessage()}); "
            "check its tags"
        ) from None
    except DefusedXmlException:
        raise InputError(f"{path}: has a DOCTYPE, which GasLib files do not; delete it") from None
    if not (found := builder.open[0].all(root)):
        raise InputError(f"{path}: has no <{root}> at its top; give a GasLib file")
    return found[0]


class _Builder(ContentHandler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self.open = [Element("", str(path), {})]

    def startElement(self, name: str, attrs: AttributesImpl) -> None:  # noqa: N802
        line = self._locator.getLineNumber()  # type: ignore[attr-defined]
        element = Element(name.rpartition(":")[2], f"{self._path}, line {line}", dict(attrs))
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:  # noqa: N802
        self.open.pop()
