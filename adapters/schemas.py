"""JSON Schemas of what users write and exchange, generated from the models.

Run `python -m adapters.schemas docs/schemas` after changing one.
"""

import json
import sys
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode

from adapters.files.draft import TABLES
from adapters.files.native.layout import NAMED_BY_ID_ALONE, models_of, tables
from adapters.files.native.profiles import ProfileFile
from adapters.files.text import writing
from adapters.mqtt import payloads
from adapters.scada.tag_map import TagMap
from adapters.settings.config import Config
from dispatcher.case import Case

__all__ = ["schema_files"]

_Schema: TypeAlias = dict[str, Any]

_FILE = {"type": "string", "pattern": r"\.", "description": "A CSV file, relative to this one."}
_RECEIVED = {
    "measurement": payloads.Measurement | list[payloads.Measurement],
    "forecast": payloads.Forecast,
    "clock": payloads.Tick,
    "control": payloads.ControlOrder,
    "switch": payloads.SwitchOrder,
}
_PUBLISHED = {
    "setpoint": payloads.SetpointMessage,
    "plan": payloads.PlanMessage,
    "cycle": payloads.CycleMessage,
    "status": payloads.Status,
    "ack": payloads.Acknowledgement,
    "orders": payloads.OrdersInForce,
    "presence": payloads.Presence,
}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schema_files() -> dict[str, str]:
    """The text of each schema, by file name."""
    schemas = {"case": _case(), "config": _schema(Config), "tag-map": _schema(TagMap)}
    schemas |= {f"mqtt-{topic}": _schema(model) for topic, model in _RECEIVED.items()}
    schemas |= {
        f"mqtt-{topic}": _schema(model, "serialization") for topic, model in _PUBLISHED.items()
    }
    return {
        f"{name}.json": json.dumps(schema, indent=1, ensure_ascii=False) + "\n"
        for name, schema in schemas.items()
    }


def _schema(model: Any, mode: JsonSchemaMode = "validation") -> _Schema:
    schema = TypeAdapter(model).json_schema(mode=mode, schema_generator=_Generator)
    return {"$schema": _Generator.schema_dialect, **schema}


def _case() -> _Schema:
    """The model's schema, with the shorthands and the files that a case file may use."""
    schema = _schema(Case)
    models, top = schema["$defs"], schema["properties"]
    schema["required"] = ["version", "devices"]
    owners = {"": top} | {name: models[_referred(top[name])]["properties"] for name in TABLES}
    for table in tables():
        network, _, name = table.rpartition(".")
        rows = [owners[network][name]["items"], _FILE]
        rows += [{"type": "string"}] * (table in NAMED_BY_ID_ALONE)
        owners[network][name] = {"anyOf": [_FILE, {"type": "array", "items": {"anyOf": rows}}]}
    by_node = {"type": "object", "additionalProperties": {"type": "number"}}
    owners["heat"]["heights_m"] = {"anyOf": [by_node, owners["heat"]["heights_m"]]}
    for device in models_of("devices"):
        models[device.__name__]["required"].append("kind")
    profile = {"anyOf": [{"$ref": "#/$defs/Profile"}, models["Profile"]["properties"]["values"]]}
    file = {key: value for key, value in _schema(ProfileFile).items() if key != "$schema"}
    sources = [_FILE, file, {"type": "object", "additionalProperties": profile}]
    top["profiles"] = {"anyOf": [*sources, {"type": "array", "items": {"anyOf": sources}}]}
    # An editor takes `id: 7` for a number, where the reader takes it as text.
    for model in models.values():
        for field in model["properties"].values():
            for option in field.get("anyOf", [field]):
                if option == {"type": "string"}:
                    option["type"] = ["string", "integer"]
    return schema


def _referred(field: _Schema) -> str:
    return str(field["$ref"]).rpartition("/")[2]


if __name__ == "__main__":
    for file_name, text in schema_files().items():
        with writing(Path(sys.argv[1], file_name)) as file:
            file.write(text)
