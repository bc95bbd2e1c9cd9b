"""Stands in for the cycle inside the solver's process. `snapshot.restored` says how to fail."""

import os
import signal
import time

from dispatcher.errors import NoDataError

TARGET = f"{__name__}:misbehave"


def misbehave(snapshot, on_interim):
    print("a solver's chatter")
    match snapshot.restored:
        case ("hang",):
            time.sleep(600)
        case ("orphan",):
            print(os.getpid(), flush=True)
            time.sleep(600)
        case ("die",):
            os.kill(os.getpid(), signal.SIGKILL)
        case ("crash",):
            raise KeyError("oops")
    raise NoDataError(f"{snapshot.case.name} in {os.getpid()}")
