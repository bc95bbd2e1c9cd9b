"""The daemon's settings, from a file, the environment and flags, each overriding the one before."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from pydantic import Field, ValidationError, field_validator

from adapters.errors import InputError
from adapters.files import load_case
from adapters.files.formats import is_case
from adapters.files.series.options import FLAGS
from adapters.files.yaml_model import load_model
from adapters.settings.broker import Broker
from adapters.settings.scada import HistoryExport, Sparkplug
from dispatcher.case import Case, Timing
from dispatcher.case.fields import Id, NonNegative, Part, Positive
from dispatcher.tuning import Tuning

_Count = Annotated[int, Field(gt=0)]

ENVIRONMENT = {
    "IES_CASE": "case",
    "IES_SITE": "site",
    "IES_STATE_DIR": "state_dir",
    "IES_CLOCK": "clock",
    "IES_SHADOW": "shadow",
    "IES_TAG_MAP": "tag_map",
    "IES_HISTORY": "history.file",
    **{
        f"IES_HISTORY_{ending.upper().replace('-', '_')}": f"history.{option}"
        for option, (ending, *_) in FLAGS.items()
    },
    "IES_BROKER": "broker.url",
    "IES_BROKER_PROTOCOL": "broker.protocol",
    "IES_BROKER_USERNAME": "broker.username",
    "IES_BROKER_PASSWORD": "broker.password",
    "IES_BROKER_PASSWORD_FILE": "broker.password_file",
    "IES_BROKER_CA_FILE": "broker.ca_file",
    "IES_BROKER_CERTIFICATE_FILE": "broker.certificate_file",
    "IES_BROKER_KEY_FILE": "broker.key_file",
    "IES_HTTP_HOST": "http.host",
    "IES_HTTP_PORT": "http.port",
    "IES_LOG_FORMAT": "log.format",
    "IES_LOG_LEVEL": "log.level",
}
"""The setting that each variable gives. A flag has its variable's name, as `--state-dir`."""


class Http(Part):
    """Where metrics, health and the operator's page are served. Port 0 takes any free one."""

    host: Annotated[str, Field(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 9750


class Cycle(Part):
    """When a cycle runs, and what happens if it fails."""

    lead_s: Positive | None = None
    """How long before its interval a cycle starts: 60 s, or half a shorter interval."""
    deadline_s: Positive | None = None
    """How long a solve may take: 80 % of the lead time, or 600 s under the MQTT clock."""
    fallback_s: NonNegative = 3600
    """How long after its first interval the last good plan may stand in."""


class Redispatch(Part):
    """Cycles between the scheduled ones, on the wall clock."""

    enabled: bool = True
    settle_s: NonNegative = 2
    """The wait after an event, for the measurements that follow from it."""
    min_gap_s: NonNegative = 30
    forecast_miss: Positive = 0.15
    """The share of a carrier's load by which a forecast must be off."""


class Measurements(Part):
    """How samples are read and aged. Tags may be given as patterns, as `hPipe*.flow`."""

    timezone: str | None = None
    """The zone of times that come without an offset; they are refused if it is not given."""
    max_age_s: Positive | None = None
    """When a silent tag is stale: after two intervals, and no sooner than 60 s."""
    max_age_s_by_tag: dict[str, Positive] = Field(default_factory=dict)
    report_on_change: tuple[str, ...] = ()
    """Tags that stay fresh for as long as their source sends anything."""
    max_ahead_s: NonNegative = 60
    """How far ahead of the daemon's clock a sample's time may be."""
    plausible: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """[lowest, highest] by tag, in place of the range that follows from the case."""

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        return name and Case(timezone=name).timezone

    @property
    def zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.timezone) if self.timezone else None


class Limits(Part):
    """Above these, a message is refused unread."""

    payload_bytes: _Count = 8 * 2**20
    nesting: Annotated[int, Field(ge=2, le=100)] = 8
    samples_per_message: _Count = 100_000
    samples_per_s: _Count = 20_000
    burst_samples: _Count = 3_000_000
    """What may come at once, or between two ticks of the MQTT clock."""


class Retention(Part):
    """Cycles are pruned, oldest first, when they pass either bound."""

    days: Positive = 30
    megabytes: Positive = 2000


class Log(Part):
    """The log on stderr."""

    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"


class Config(Part):
    """Every setting of the daemon. Only the case is needed."""

    version: Literal[1] = 1
    case: Path | None = None
    site: Id | None = None
    """The name in the topics; the case's name if not given."""
    state_dir: Path | None = None
    clock: Literal["wall", "mqtt"] = "wall"
    shadow: bool = False
    broker: Broker = Field(default_factory=Broker)
    http: Http = Field(default_factory=Http)
    timing: Timing | None = None
    """Overrides the case's, field by field."""
    cycle: Cycle = Field(default_factory=Cycle)
    redispatch: Redispatch = Field(default_factory=Redispatch)
    tuning: Tuning = Field(default_factory=Tuning)
    measurements: Measurements = Field(default_factory=Measurements)
    tag_map: Path | None = None
    """Binds the site's own topics to our tags."""
    sparkplug: Sparkplug = Field(default_factory=Sparkplug)
    history: HistoryExport = Field(default_factory=HistoryExport)
    limits: Limits = Field(default_factory=Limits)
    retention: Retention = Field(default_factory=Retention)
    log: Log = Field(default_factory=Log)

    def read_case(self) -> Case:
        """The case, with this configuration's timing."""
        if self.case is None:
            raise InputError("no case is given; pass --case, set IES_CASE, or name it in CONFIG")
        case = load_case(self.case)
        if self.timing is None:
            return case
        fields = case.timing.model_dump() | self.timing.model_dump(exclude_unset=True)
        try:
            return case.model_copy(update={"timing": Timing(**fields)})
        except ValidationError as error:
            raise InputError(f"timing: {error.errors()[0]['msg']}") from None

    def state_folder(self, site: str) -> Path:
        home = os.environ.get("XDG_STATE_HOME") or Path("~/.local/state").expanduser()
        return self.state_dir or Path(home, "ies-dispatch", site)

    def lead_s(self, timing: Timing) -> float:
        lead_s = self.cycle.lead_s or min(60, timing.interval_s / 2)
        if lead_s >= timing.interval_s:
            raise InputError(
                f"cycle.lead_s is {lead_s:g}; make it less than the interval, {timing.interval_s} s"
            )
        return lead_s

    def deadline_s(self, timing: Timing) -> float:
        if self.clock == "mqtt":
            return self.cycle.deadline_s or 600
        lead_s = self.lead_s(timing)
        if (self.cycle.deadline_s or 0) > lead_s:
            raise InputError(
                f"cycle.deadline_s is {self.cycle.deadline_s:g}, so a fallback would come after "
                f"its interval has begun; lower it, or raise cycle.lead_s from {lead_s:g}"
            )
        return self.cycle.deadline_s or 0.8 * lead_s

    def tuning_within_deadline(self, timing: Timing) -> Tuning:
        """The integer stage gets at most a third of the deadline, so that a plan can follow it."""
        limit_s = min(self.tuning.integer_time_limit_s, self.deadline_s(timing) / 3)
        return self.tuning.model_copy(update={"integer_time_limit_s": limit_s})


def load_config(
    path: Path | None, flags: Mapping[str, Any], environment: Mapping[str, str] = os.environ
) -> Config:
    """The settings. `flags` is keyed as argparse does it, as `state_dir`; None is not given."""
    settings: dict[str, Any] = {}
    if path:
        if is_case(path):
            raise InputError(f"{path}: is a case, not settings; `run` takes it with --case")
        settings = _beside(path, load_model(path, Config).model_dump(exclude_unset=True))
    origins = {}
    for variable, setting in ENVIRONMENT.items():
        flag = variable.removeprefix("IES_").lower()
        if flags.get(flag) is not None:
            origins[setting], value = "--" + flag.replace("_", "-"), flags[flag]
        elif environment.get(variable):
            origins[setting], value = variable, environment[variable]
        else:
            continue
        section, _, name = setting.rpartition(".")
        (settings.setdefault(section, {}) if section else settings)[name] = value
    if "broker.password_file" in origins and "broker.password" not in origins:
        settings["broker"].pop("password", None)
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        # Pydantic's own text quotes the input, which may be a password.
        problems = {".".join(map(str, each["loc"])): each["msg"] for each in error.errors()}
        raise InputError(
            "\n".join(
                f"{origins.get(setting, setting)}: {message.removeprefix('Value error, ')}"
                for setting, message in problems.items()
            )
        ) from None


def _beside(file: Path, value: Any) -> Any:
    """The same settings, with relative paths taken from the file's folder."""
    if isinstance(value, dict):
        return {key: _beside(file, each) for key, each in value.items()}
    return file.parent / value.expanduser() if isinstance(value, Path) else value
