"""The bundled town in two seasons, at real power prices, on a plant that differs from its case."""

from datetime import UTC, datetime

import numpy as np

from adapters.files import load_case
from dispatcher.inputs.staircase import Staircase
from dispatcher.simulation.imperfections import Imperfections
from dispatcher.simulation.scenario import Scenario
from tests.support.needs import ROOT, reference

MONDAYS = {
    "winter": datetime(2026, 1, 12, tzinfo=UTC),
    "spring": datetime(2026, 4, 13, tzinfo=UTC),
    "summer": datetime(2026, 7, 13, tzinfo=UTC),
}
# Share of January's load; and how much warmer the air and the returns are, and the COP higher.
SEASONS = {"winter": (1.0, 0, 0, 0), "spring": (0.45, 13, 0, 0.4), "summer": (0.15, 24, 5, 0.8)}
FLAWS = Imperfections.realistic(volume=1.08, heat_loss=1.15, load_error=0.06, day_to_day=0.08)
FEES_PER_MWH = 6.0
PRICES = "prices/de_lu_day_ahead_15min.csv"


def town(season):
    case = load_case(ROOT / "config/town/case.yaml")
    load, air_k, return_k, cop = SEASONS[season]

    def seasonal(name, profile):
        values = np.array(profile.values) * (load if name.endswith("_heat") else 1.0)
        values += {"air": air_k, "cop": cop}.get(name, return_k * name.endswith("_return"))
        return profile.model_copy(update={"values": tuple(values.tolist())})

    profiles = {name: seasonal(name, profile) for name, profile in case.profiles.items()}
    return case.model_copy(update={"profiles": profiles})


def spot_prices():
    """Germany's day-ahead prices in quarter hours, as the town's series."""
    rows = [line.split(",") for line in reference(PRICES).read_text().split()[1:]]
    starts_s = np.array([datetime.fromisoformat(start).timestamp() for start, _ in rows])
    spot = np.array([float(price) for _, price in rows])
    edges_s = np.append(starts_s, starts_s[-1] + 900)
    bought = Staircase(edges_s=edges_s, values=spot)
    sold = Staircase(edges_s=edges_s, values=spot - FEES_PER_MWH)
    pumps = dict.fromkeys(("north.pump_price", "south.pump_price"), bought)
    return {"grid.price": bought, "grid.export_price": sold, **pumps}


def town_scenario(season, case=None):
    return Scenario(case or town(season), FLAWS, spot_prices())
