"""The files that a browser needs, all from this machine."""

from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).with_name("static")

POLICY = (
    "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; "
    # Plotly writes its own style elements.
    "style-src 'self' 'unsafe-inline'"
)
"""The part of the Content-Security-Policy that the page and the reports share."""


def assets() -> dict[str, Path]:
    """Scripts and style sheets by name. Plotly is located, never imported."""
    spec = find_spec("plotly")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the package plotly is missing; install ies-dispatch again")
    paths = [*STATIC.glob("*.js"), *STATIC.glob("*.css")]
    paths.append(Path(spec.origin).parent / "package_data" / "plotly.min.js")
    return {path.name: path for path in paths}
