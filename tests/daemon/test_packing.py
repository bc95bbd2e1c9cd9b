"""Records on their way to the store and to the solver's process: exact, or known to be damaged."""

import asyncio
import pickle
import zlib

import numpy as np
import pytest

from adapters.daemon.worker import Worker
from adapters.store.packing import pack, pack_rows, unpack, unpack_rows
from dispatcher import Outcome, Plan, Snapshot, run_cycle
from dispatcher.inputs.history import Rows
from dispatcher.inputs.staircase import Staircase, known_means
from tests.support.daemon import NOON, STEADY, STEP, town

AWKWARD = np.array([np.nan, -np.inf, -0.0, 5e-324, 0.1 + 0.2])


def plan(**series):
    return Plan(
        start=NOON, step_s=900, quality="optimal", cost=1, emissions_t=0, setpoints={}, **series
    )


WAYS = {
    "store": lambda record: unpack(type(record), pack(record)),
    "pickle": lambda record: pickle.loads(pickle.dumps(record, protocol=5)),
    "version 1": lambda record: unpack(
        type(record), zlib.compress(record.model_dump_json().encode())
    ),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("heat", [{}, {"pipe": np.empty(0)}])
def test_arrays_come_back_to_the_bit_in_their_order_and_read_only(way, heat):
    expected = {"z\n°": AWKWARD, "empty": np.empty(0), "a": np.arange(6.0)[::2]}
    prices = {"power": {"b": AWKWARD, "a": AWKWARD[::-1]}, "heat": heat}
    sent = plan(expected=expected, prices=prices)

    back = WAYS[way](sent)

    assert back.model_dump_json() == sent.model_dump_json()
    assert type(back.expected) is dict
    assert [each.tobytes() for each in back.expected.values()] == [
        each.tobytes() for each in expected.values()
    ]
    assert not any(each.flags.writeable for each in back.expected.values())


def test_a_record_keeps_its_own_copy_and_takes_any_flat_numbers():
    mine = np.zeros(2)
    copied = plan(expected={"a": mine}).expected
    mine[0] = 1
    assert copied["a"].tolist() == [0, 0]
    mixed = plan(expected={"a": np.arange(2), "b": np.array(3.0)}).expected
    assert [(v.dtype, v.tolist()) for v in mixed.values()] == [(float, [0, 1]), (float, [3])]
    with pytest.raises(ValueError, match=r"expected\.a\n.*flat list"):
        plan(expected={"a": np.zeros((2, 2))})


def test_no_damaged_blob_passes_for_another_record():
    sent = plan(expected={"a": np.random.default_rng(0).random(20)})
    blob = pack(sent)
    cut = [blob[:length] for length in range(len(blob))]
    flipped = [blob[:at] + bytes([blob[at] ^ 4]) + blob[at + 1 :] for at in range(len(blob))]
    harmless = []
    for damaged in (*cut, *flipped):
        try:
            harmless.append(unpack(Plan, damaged).model_dump_json())
        except ValueError:
            continue
    assert set(harmless) <= {sent.model_dump_json()}
    assert len(harmless) < 5


@pytest.mark.parametrize("samples", [0, 3])
def test_samples_come_back(samples):
    rows = Rows(("a", "b"), np.arange(5.0 * samples).reshape(samples, 5))
    back = unpack_rows(pack_rows(rows))
    assert (back.tags, back.table.tolist()) == (rows.tags, rows.table.tolist())


def test_forecasts_on_different_axes_are_averaged_each_on_its_own():
    staircases = {
        "a": Staircase.regular(0, 5, np.array([1.0, 3.0, 5.0, 7.0])),
        "late": Staircase.regular(10, 10, np.array([9.0])),
        "over": Staircase.regular(-20, 10, np.array([9.0])),
        "b": Staircase.regular(0, 5, np.array([np.nan, 2.0, np.nan, np.nan])),
    }
    means = known_means(staircases, 0, 10, 2)
    assert list(means) == ["a", "late", "b"]
    np.testing.assert_array_equal([*means.values()], [[2, 6], [np.nan, 9], [2, np.nan]])


def test_the_solvers_process_uses_the_memory_that_the_snapshot_names():
    """It holds the last outcome's, which a repeated or rejected cycle must not be given."""
    first = Snapshot(case=town(), start=NOON, latest=STEADY)

    def content(outcome: Outcome):
        return outcome.plan.with_statistics(stage_seconds={}).model_dump_json() + (
            outcome.memory.model_dump_json()
        )

    async def run():
        worker = Worker()
        try:
            memory = (await worker.solve(first, 60)).memory
            second = first.model_copy(update={"start": NOON + STEP, "memory": memory})
            for snapshot in (second, second, first):
                assert content(await worker.solve(snapshot, 60)) == content(run_cycle(snapshot))
        finally:
            await worker.stop()

    asyncio.run(run())
