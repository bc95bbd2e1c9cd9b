"""Wall friction in a round pipe, for gas and water alike."""

import math

import numpy as np
from scipy.special import wrightomega

from dispatcher.arrays import Floats

_LAMINAR_UP_TO, _TURBULENT_FROM = 2000.0, 4000.0
"""The Reynolds numbers that bound the critical zone of Moody's chart."""
_STANDSTILL = 1e-6
"""The least Reynolds number, so that the factor of a pipe without flow is finite."""
_TWO_LOG10 = 2 / math.log(10)


def darcy_friction(reynolds: float | Floats, relative_roughness: float | Floats) -> Floats:
    """The Darcy factor f in Δp = f·(L/D)·ρ·v²/2. The arguments broadcast against each other.

    `reynolds` is ρ·|v|·D/μ, and `relative_roughness` is the wall's roughness over D. Laminar flow
    has f = 64/Re, and turbulent flow follows Colebrook and White. Between the two, f runs straight
    from one law to the other, so the drop is continuous and always rises with the flow.
    """
    if np.min(reynolds, initial=np.inf) >= _TURBULENT_FROM:
        return _colebrook_white(np.asarray(reynolds), relative_roughness)
    # Most pipes of a distribution grid are laminar, and are spared the costlier law.
    reynolds, roughness = np.broadcast_arrays(reynolds, relative_roughness)
    turbulent, is_fast = np.zeros(reynolds.shape), reynolds > _LAMINAR_UP_TO
    fast = np.maximum(reynolds[is_fast], _TURBULENT_FROM)
    turbulent[is_fast] = _colebrook_white(fast, roughness[is_fast])
    laminar = 64 / np.minimum(np.maximum(reynolds, _STANDSTILL), _LAMINAR_UP_TO)
    share = (reynolds - _LAMINAR_UP_TO) / (_TURBULENT_FROM - _LAMINAR_UP_TO)
    share = np.minimum(np.maximum(share, 0.0), 1.0)
    return np.asarray(laminar + share * (turbulent - laminar))


def _colebrook_white(reynolds: Floats, relative_roughness: float | Floats) -> Floats:
    """The root of 1/√f = −2·log₁₀(y), where y = ε/3.71 + 2.51/(Re·√f), without iterating.

    With b = (2/ln 10)·2.51/Re, w = y/b obeys w + ln w = ε/(3.71·b) − ln b. That equation defines
    Wright's ω function.
    """
    b = _TWO_LOG10 * 2.51 / reynolds
    y = b * wrightomega(relative_roughness / (3.71 * b) - np.log(b))
    return np.asarray((_TWO_LOG10 * np.log(y)) ** -2)
