"""The simulated plant's mains against pandapipes."""

import pytest

from tests.support.panda_mains import PandaMains
from tests.support.simulation import bundled, edited, new_plant


@pytest.fixture(scope="module")
def town():
    """With what pandapipes lacks left out, and its series held still."""
    case = bundled("town")
    profiles = {name: {"values": [profile.values[30]]} for name, profile in case.profiles.items()}
    substations = [each | {"bypass_kg_s": 0} for each in case.heat.model_dump()["substations"]]
    return edited(case, profiles=profiles, heat={"substations": substations, "heights_m": {}})


@pytest.fixture(scope="module")
def peer(town):
    with PandaMains(town) as peer:
        yield peer


@pytest.mark.parametrize(("south_mw", "ring_turns"), [(1, False), (8, True)])
def test_a_meshed_net_with_two_plants_is_steady_as_in_pandapipes(town, peer, south_mw, ring_turns):
    plant = new_plant(town)
    setpoints = {"north": 102, "south": 85, "heat_pump": south_mw, "south_boiler": south_mw / 2}
    ours = [plant.advance(setpoints) for _ in range(40)][-1].true
    theirs = peer.steady(ours)
    assert (theirs["ring_link.flow"] < 0) == ring_turns
    for quantity, within in (("flow", 1e-3), ("temperature", 1e-3), ("heat", 1e-4)):
        tags = [tag for tag in theirs if tag.endswith(quantity)]
        assert [ours[tag] for tag in tags] == pytest.approx([theirs[t] for t in tags], abs=within)
    head_mpa = 0.1 + max(theirs[f"{each.node}.drop"] for each in town.heat.substations)
    assert ours["north.head"] == pytest.approx(head_mpa, rel=1e-5)
    assert ours["south.head"] == pytest.approx(head_mpa - theirs["river.drop"], rel=1e-5)
