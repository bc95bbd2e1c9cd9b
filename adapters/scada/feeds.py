"""All that a tag map brings in, for the daemon and for `check --live` alike."""

from collections.abc import Callable

from adapters.intake.intake import Intake
from adapters.intake.readings import Decoder
from adapters.scada.decoder import MappedDecoder, source_of
from adapters.scada.sparkplug.host import Host
from adapters.scada.tag_map import TagMap
from adapters.settings.config import Config


class Feeds:
    """Call `attend` a few times a second, and `configure` after each time the intake's is."""

    def __init__(
        self, tag_map: TagMap, config: Config, intake: Intake, now: Callable[[], float]
    ) -> None:
        self._intake, self._now = intake, now
        self._dropped = 0
        self._host_settings: object = None
        self.host = Host((), (), config, now)
        self.configure(tag_map, config)

    def configure(self, tag_map: TagMap, config: Config) -> None:
        intake = self._intake
        switches = {name for name, tag in intake.tags.items() if tag.quantity == "running"}
        rows = [row for row in tag_map.measurements if row.topic]
        sparkplug = [row for row in (*rows, *tag_map.setpoints) if row.address]
        # Sessions outlast a reload that does not concern them.
        settings = sparkplug, config.sparkplug, config.limits, config.measurements.max_ahead_s
        if settings != self._host_settings:
            intake.take(self.host.end("the tag map was changed"))
            self.host, self._host_settings = Host(sparkplug, switches, config, self._now), settings
        plain = MappedDecoder([row for row in rows if not row.address], switches, config, self._now)
        self.decoders: list[Decoder] = [plain, self.host]
        intake.vouched = self.host.vouched
        for row in rows:
            by_exception = row.address is not None and row.max_age_s is None
            intake.expect(row.tag, source_of(row), row.max_age_s, row.on_change or by_exception)

    def attend(self) -> None:
        intake = self._intake
        if intake.refusals["too_fast"] != self._dropped:
            self._dropped = intake.refusals["too_fast"]
            intake.take(self.host.end("messages were dropped by the rate limit"))
        intake.take(self.host.expire())
