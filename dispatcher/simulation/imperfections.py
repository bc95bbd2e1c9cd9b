"""How a simulated plant differs from its case, and what its instruments make of it."""

import math
from collections.abc import Mapping
from typing import Annotated, Self, TypeAlias

import numpy as np
from pydantic import Field

from dispatcher.arrays import Record
from dispatcher.case import Case, Main
from dispatcher.case.tags import Tag
from dispatcher.networks.gas import ATMOSPHERE_MPA

_WORST_GAUGE = 0.005
"""No pressure sensor errs by more than this share of the gauge pressure."""

_Factor: TypeAlias = Annotated[float, Field(ge=0.2, le=5)]
_Share: TypeAlias = Annotated[float, Field(ge=0, le=0.5)]
_Noise: TypeAlias = Annotated[float, Field(ge=0, le=100)]


class Imperfections(Record):
    """The defaults describe a plant that is just as drawn. Errors are standard deviations."""

    seed: Annotated[int, Field(ge=0, description="picks every random draw")] = 0
    friction: Annotated[_Factor, Field(description="factor on all gas pipes' friction")] = 1.0
    heat_loss: Annotated[_Factor, Field(description="factor on all heat pipes' loss")] = 1.0
    scatter: Annotated[
        _Share, Field(description="each pipe's factor is off by up to this share more")
    ] = 0.0
    volume: Annotated[_Factor, Field(description="factor on the water in all mains")] = 1.0
    return_error_k: Annotated[
        float,
        Field(ge=-20, le=20, description="substations return water so much warmer, on average"),
    ] = 0.0
    substation_meters: Annotated[
        float, Field(ge=0, le=1, description="share of substations that have a live meter")
    ] = 1.0
    critical_points: Annotated[
        int, Field(ge=0, description="far substations whose supply temperature is measured anyway")
    ] = 3
    sensor_share: Annotated[
        float, Field(ge=0, le=1, description="share of nodes and pipes that have a sensor")
    ] = 1.0
    pressure_noise_kpa: Annotated[_Noise, Field(description="error of each pressure")] = 0.0
    temperature_noise_k: Annotated[_Noise, Field(description="error of each temperature")] = 0.0
    meter_noise: Annotated[_Share, Field(description="relative error of each flow")] = 0.0
    meter_bias: Annotated[
        float, Field(ge=-0.5, le=0.5, description="share of gas and heat load that meters miss")
    ] = 0.0
    load_error: Annotated[_Share, Field(description="relative error of load forecasts")] = 0.0
    renewable_error: Annotated[
        _Share, Field(description="relative error of wind and solar forecasts")
    ] = 0.0
    day_to_day: Annotated[
        _Share, Field(description="each day's loads differ from the profile by up to this share")
    ] = 0.0
    forecast_share: Annotated[
        float, Field(ge=0, le=1, description="share of loads that have a forecast")
    ] = 1.0
    weather_k: Annotated[
        float, Field(ge=0, le=10, description="spread of the weather about the case's outdoor_c")
    ] = 0.0
    weather_error_k: Annotated[
        float, Field(ge=0, le=10, description="error of the forecast of outdoor_c")
    ] = 0.0
    weekend: Annotated[
        _Share, Field(description="with outdoor_c, loads are lower at weekends by this share")
    ] = 0.0

    @classmethod
    def realistic(cls, **changes: float) -> Self:
        """A plant whose drawings, instruments and forecasts are all somewhat off."""
        usual = {
            "friction": 1.1,
            "heat_loss": 1.1,
            "scatter": 0.05,
            "volume": 1.08,
            "return_error_k": 2.0,
            "substation_meters": 0.0,
            "sensor_share": 0.45,
            "pressure_noise_kpa": 0.5,
            "temperature_noise_k": 0.1,
            "meter_noise": 0.003,
            "load_error": 0.03,
            "day_to_day": 0.04,
            "weather_k": 4.0,
            "weather_error_k": 1.0,
            "weekend": 0.15,
        }
        return cls.model_validate(usual | changes)

    def random(self, purpose: str, *keys: int) -> np.random.Generator:
        """A stream of its own for each purpose, so that one setting never reshuffles another."""
        return np.random.default_rng([self.seed, *purpose.encode(), *keys])

    def metered_share(self, tag: Tag) -> float:
        return 1 - self.meter_bias * (tag.role == "load" and tag.carrier != "power")

    def as_built(self, case: Case) -> Case:
        """The case with the friction, heat loss and volume that the plant really has."""
        random = self.random("pipes")

        def off(factor: float) -> float:
            return factor * (1 + random.uniform(-self.scatter, self.scatter))

        gas = tuple(
            pipe.model_copy(update={"friction_scale": pipe.friction_scale * off(self.friction)})
            for pipe in case.gas.pipes
        )
        heat = tuple(
            pipe.model_copy(update={"loss_w_per_m_k": pipe.loss_w_per_m_k * off(self.heat_loss)})
            for pipe in case.heat.pipes
        )
        mains = tuple(
            _resized(main, off(self.volume), off(self.heat_loss)) for main in case.heat.mains
        )
        return case.model_copy(
            update={
                "gas": case.gas.model_copy(update={"pipes": gas}),
                "heat": case.heat.model_copy(update={"pipes": heat, "mains": mains}),
            }
        )

    def return_offsets_k(self, case: Case) -> dict[str, float]:
        """By tag: how much warmer each substation returns its water, from 0 to twice the mean."""
        tags = [f"{substation.id}.return_temperature" for substation in case.heat.substations]
        offsets_k = self.return_error_k * self.random("returns").uniform(0, 2, len(tags))
        return dict(zip(tags, offsets_k.tolist(), strict=True))


def _resized(main: Main, volume: float, loss: float) -> Main:
    """The main with these factors on its water, L·D², and its loss. Its friction, L/D⁵, stays."""
    wider, longer = volume ** (1 / 7), volume ** (5 / 7)
    sizes = {"diameter_m": main.diameter_m * wider, "length_km": main.length_km * longer}
    return main.model_copy(update=sizes | {"loss_w_per_m_k": main.loss_w_per_m_k * loss / longer})


class Instruments:
    """The plant's meters and sensors. Conditions are measured only if they are in `varying`.

    `fitted` says of some tags whether they have an instrument. Other sensors are placed by lot.
    """

    def __init__(
        self,
        tags: Mapping[str, Tag],
        varying: frozenset[str],
        imperfections: Imperfections,
        fitted: Mapping[str, bool] | None = None,
    ) -> None:
        self._random = imperfections.random("noise")
        absent = {name for name, tag in tags.items() if tag.role == "condition"} - varying
        # A station reads its own pressure, wherever that is a setpoint or varies.
        stations = [n for n, tag in tags.items() if tag.unit == "MPa" and tag.role != "sensor"]
        fitted = {**dict.fromkeys(stations, True), **(fitted or {})}
        absent |= {name for name, is_there in fitted.items() if not is_there}
        for quantity in ("pressure", "temperature"):
            points = [n for n, tag in tags.items() if tag.quantity == quantity and n not in fitted]
            count = math.floor(imperfections.sensor_share * len(points))
            count = max(count, imperfections.sensor_share > 0)
            absent |= set(imperfections.random(quantity).permutation(points)[count:])
        present = [tag for name, tag in tags.items() if name not in absent]
        self.tags = tuple(tag.name for tag in present)

        noise = {
            "pressure": 1e-3 * imperfections.pressure_noise_kpa,
            "temperature": imperfections.temperature_noise_k,
            "return_temperature": imperfections.temperature_noise_k,
        }
        is_flow = np.array([tag.quantity in ("power", "gas", "heat", "flow") for tag in present])
        self._absolute = np.array([noise.get(tag.quantity, 0.0) for tag in present])
        self._is_pressure = np.array([tag.quantity == "pressure" for tag in present])
        self._relative = imperfections.meter_noise * is_flow
        self._gain = np.array([imperfections.metered_share(tag) for tag in present])

    def read(self, true: Mapping[str, float]) -> dict[str, float]:
        values = self._gain * [true[tag] for tag in self.tags]
        spread = self._absolute + self._relative * np.abs(values)
        # A gauge is chosen for its range, so one on a 20 mbar main does not err by 5 mbar.
        by_range = _WORST_GAUGE * np.abs(values - ATMOSPHERE_MPA)
        spread = np.where(self._is_pressure, np.minimum(spread, by_range), spread)
        return dict(zip(self.tags, self._random.normal(values, spread).tolist(), strict=True))
