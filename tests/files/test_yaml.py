from typing import Literal

import pytest
from pydantic import BaseModel, Field

from adapters.errors import InputError
from adapters.files.yaml_model import load_model


class Limits(BaseModel):
    low: float = 0
    high: float | None = Field(None, gt=0)


class Settings(BaseModel):
    names: tuple[str, ...] = ()
    shadow: bool = False
    clock: Literal["wall", "mqtt"] = "wall"
    port: int = Field(0, strict=True)
    password: str = Field("", max_length=8)
    limits: dict[str, Limits] = {}


def test_the_field_decides_the_type(write):
    text = """
        names: [no, on, 007, 12:30, 1e3, 2026-01-31, "null"]
        Shadow: Yes
        CLOCK:\xa0MQTT
        port: "1883"
        limits:
          a: &first {low: 1e3, high: 010}
          b: {<<: *first, high: null}
    """
    assert load_model(write("s.yaml", text), Settings) == Settings(
        names=("no", "on", "007", "12:30", "1e3", "2026-01-31", "null"),
        shadow=True,
        clock="mqtt",
        port=1883,
        limits={"a": Limits(low=1000, high=10), "b": Limits(low=1000)},
    )


def test_every_problem_comes_at_once_with_its_line_and_no_secret(write):
    text = """
        shaddow: true
        clock: mqqt
        port: 1
        port: 2
        password: far-too-secret
        limits:
          a: {high: -1}
          b:
            high:
    """
    path = write("s.yaml", text)
    with pytest.raises(InputError) as refusal:
        load_model(path, Settings)
    assert sorted(str(refusal.value).replace(f"{path}, ", "").splitlines()) == [
        "line 1: unknown key 'shaddow'; did you mean 'shadow'?",
        "line 2, clock: 'mqqt' is unknown; did you mean 'mqtt'?",
        "line 4: 'port' is already given on line 3; keep one",
        "line 5, password: String should have at most 8 characters",
        "line 7, limits.a.high: is -1; it must be above 0",
        "line 9, limits.b.high: is empty; give a number",
    ]


BOMB = "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
REFUSED = {
    "passes 1,000,000 values": BOMB,
    "no &a is complete": "names: &a [*a]",
    "nested more than 32 deep": "names: " + "[" * 40 + "]" * 40,
    "has the tag": "names: !!python/object/apply:print [1]",
    "line 3: is indented with a tab": "limits:\n  a: {}\n\tb: {}",
    "line 2: is not YAML": "names: [a\nport: 1: 2",
    "begins a second document": "port: 1\n---\nport: 2",
    "line 2: holds a control character": "port: 1\nclock: \x1b",
    "holds no settings": "",
    "larger than the limit of 10 MB": "#" * 10_000_001,
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(write, message):
    with pytest.raises(InputError, match=message):
        load_model(write("s.yaml", REFUSED[message].encode()), Settings)
