"""One life of a device: the metrics of its birth certificate, and what each holds now."""

from collections import Counter
from collections.abc import Iterator, Sequence

from adapters.files.spelling import suggestion
from adapters.scada.sparkplug.payloads import DataType, Key, Metric, Payload, Value, typed

_MOST_CURES = 10
_GOOD = range(192, 256)


def is_good(metric: Metric) -> bool:
    return metric.quality is None or metric.quality in _GOOD


class Device:
    """A device, or the node itself. A template's member has the full name `Instance/Member`."""

    def __init__(self, birth: Sequence[Metric]) -> None:
        self.metrics: dict[str, Metric] = {}
        """By full name, as they were born."""
        self.values: dict[str, Value | None] = {}
        """What each metric holds now; None if it is null or its quality is not good."""
        self.uint32_field = "long_value"
        """Where the device last put a UInt32: Eclipse Tahu uses this, and others `int_value`."""
        self._last: dict[str, Metric] = {}
        self._members: dict[str, list[str]] = {}
        self._aliases: dict[tuple[str, int], str] = {}
        """Full names, by the instance in which an alias is used; "" is outside any."""
        self._cures: dict[str, str] = {}
        uses = Counter(metric.alias for metric in birth)
        for metric in birth:
            names = [key.name for key in metric.instances]
            name = "/".join([*names, metric.name])
            self.metrics[name] = metric
            for depth in range(len(names)):
                self._members.setdefault("/".join(names[: depth + 1]), []).append(name)
            if metric.alias is not None:
                self._aliases["/".join(names), metric.alias] = name
                if uses[metric.alias] == 1:
                    self._aliases["", metric.alias] = name

    def absence(self, name: str) -> str:
        """What to say of a metric that the birth lacks. Looking for a near name is slow."""
        if name not in self._cures and len(self._cures) < _MOST_CURES:
            self._cures[name] = suggestion(name, self.metrics)
        return f"the birth has no metric {name!r}; {self._cures.get(name, 'check its name')}"

    def take(self, payload: Payload) -> list[Metric] | None:
        """The metrics that change, under their full names, with their types and times.
        None if the birth did not announce one of them."""
        sent = []
        for metric in payload.metrics:
            name = self._full_name([*metric.instances, Key(metric.name, metric.alias)])
            if name is None:
                return None
            datatype = metric.datatype or self.metrics[name].datatype
            if datatype == DataType.UINT32:
                self.uint32_field = metric.value_field or self.uint32_field
            value = typed(metric.value, datatype)
            time_s = metric.time_s or payload.time_s
            sent.append(metric._replace(name=name, value=value, time_s=time_s))
        included = {(metric.name, metric.is_historical) for metric in sent}
        changes = []
        for metric in sent:
            for change in (metric, *self._left_out(metric, included)):
                changes.append(change)
                if not change.is_historical:
                    self._last[change.name] = change
                    self.values[change.name] = change.value if is_good(change) else None
        return changes

    def _full_name(self, path: Sequence[Key]) -> str | None:
        name = ""
        for key in path:
            if key.name or key.alias is None:
                name = f"{name}/{key.name}" if name else key.name
            elif (name, key.alias) in self._aliases:
                name = self._aliases[name, key.alias]
            else:
                return None
        return name if name in self.metrics else None

    def _left_out(self, instance: Metric, included: set[tuple[str, bool]]) -> Iterator[Metric]:
        """An instance's quality, or its being null, also holds for the members that it omits.
        They keep their values, so those that were bad only by the instance recover with it."""
        for name in self._members.get(instance.name, ()):
            last = self._last.get(name)
            if last is None or (name, instance.is_historical) in included:
                continue
            member = last._replace(time_s=instance.time_s, is_historical=instance.is_historical)
            if instance.is_null:
                yield member._replace(value=None)
            elif instance.quality is None or (last.has_own_quality and not is_good(last)):
                continue
            elif not is_good(instance) or not (is_good(last) or instance.is_historical):
                yield member._replace(quality=instance.quality, has_own_quality=False)
