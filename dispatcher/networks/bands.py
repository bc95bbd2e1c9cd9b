"""Where values sit between their limits."""

import numpy as np

from dispatcher.arrays import Floats


def room_to_limits(band: Floats, values: Floats, default: float) -> tuple[float, float]:
    """The shift of all values that centres them in their band [side, point], and the room then.

    With limits on one side only, the shift leaves the `default` room to them.
    """
    down, up = (values - band[0]).min(initial=np.inf), (band[1] - values).min(initial=np.inf)
    if np.isinf(down) and np.isinf(up):
        return 0.0, default
    if np.isinf(down) or np.isinf(up):
        return float(up - default if np.isinf(down) else default - down), default
    return float(up - down) / 2, max(float(up + down) / 2, default / 3)
