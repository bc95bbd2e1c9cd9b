"""Samples to interval means, against a sum taken second by second."""

import math

import numpy as np
import pytest

from dispatcher.case import Timing
from dispatcher.inputs.history import Ageing, History, Sample, SampleLog
from dispatcher.inputs.staircase import Staircase

T0 = 1_767_600_000.0 // 900 * 900
TIMING = Timing(history_s=8 * 900)
END = T0 + TIMING.history_s
NAN = math.nan


def history_of(**series):
    history = History()
    add(history, **series)
    return history


def add(history, **series):
    log = SampleLog()
    for tag, samples in series.items():
        log.add(tag, [Sample(T0 + sample[0], *sample[1:]) for sample in samples])
    history.extend(log.take())


def ageing(now_s=END, **more):
    return Ageing(now_s, dict.fromkeys("abc", 1800), **more)


def means(history, now_s=END, **more):
    return history.means(END, TIMING, ageing(now_s, **more))


def second_by_second(samples):
    points = sorted({s[0]: s[1] for s in samples if len(s) == 2}.items())
    spans = sorted({s[0]: s for s in samples if len(s) == 3}.values())
    values = np.full(TIMING.history_s, NAN)
    for (time, value), (after, _) in zip(points, [*points[1:], (math.inf, 0)], strict=False):
        end = after if after - time <= 3600 else time + 1800
        values[max(time, 0) : max(end, 0)] = value
    for (time, value, length), after in zip(spans, [*spans[1:], (math.inf,)], strict=False):
        values[max(time, 0) : max(min(time + length, after[0]), 0)] = value
    rows = values.reshape(8, 900)
    return [np.nanmean(row) if np.isfinite(row).sum() >= 450 else NAN for row in rows]


@pytest.mark.parametrize(
    "times",
    [
        range(7200),
        range(0, 7200, 300),
        [0, 1, 17, 899, 1500, 1501, 3000, 4499, 6000],
        [*range(0, 7200, 300)] * 2,
        range(6900, -1, -300),
        range(0, 7201, 3600),
    ],
    ids=["each second", "each 5 min", "irregular", "twice", "backwards", "hourly"],
)
def test_10_mw_gives_the_same_mean_however_it_is_sampled(times):
    assert means(history_of(a=[(time, 10) for time in times]))["a"].tolist() == [10] * 8


@pytest.mark.parametrize("seed", range(40))
def test_means_agree_with_a_sum_second_by_second(seed):
    random = np.random.default_rng(seed)

    def sample():
        time, value = int(random.integers(-2000, 7200)), float(random.normal())
        kinds = [(time, value), (time, NAN), (time, value, int(random.integers(1, 2000)))]
        return kinds[random.choice(3, p=[0.7, 0.1, 0.2])]

    series = {tag: [sample() for _ in range(random.integers(1, 25))] for tag in "abc"}
    history = History()
    for part in (slice(0, 5), slice(5, None)):
        add(history, **{tag: samples[part] for tag, samples in series.items()})
    copy = History()
    copy.extend(history.rows())
    copy.prune(T0, "abc")

    for found in (means(history), means(copy)):
        for tag, samples in series.items():
            np.testing.assert_allclose(found.get(tag, NAN), second_by_second(samples), atol=1e-12)


def test_a_mean_overrides_points_and_a_point_at_its_end_is_newer():
    history = history_of(a=[(6300, 1), (6300, 5, 900), (6700, 2)], b=[(6300, 5, 900), (7200, 7)])
    assert means(history)["a"][-1] == 5
    assert history.latest(ageing()) == {"a": (5, 0, True), "b": (7, 0, True)}


def test_before_the_interval_starts_the_last_mean_is_of_what_has_passed():
    history = history_of(a=[(6300, 10), (6720, 20)])
    assert means(history, END - 60)["a"][-1] == 15


def test_a_tag_silent_for_40_minutes_is_stale_unless_it_reports_on_change():
    history = history_of(a=[(4800, 3)], b=[(-100_000, 4)])
    latest = history.latest(ageing(confirmed_s={"b": END - 5}))
    assert latest == {"a": (3, 2400, False), "b": (4, 5, True)}
    found = means(history, confirmed_s={"b": END - 5})
    np.testing.assert_equal(found["a"], [NAN] * 5 + [3, 3, NAN])
    assert found["b"].tolist() == [4] * 8
    assert not history.latest(ageing(confirmed_s={"b": END - 2400}))["b"].fresh


def test_an_outage_stays_a_gap_but_a_stated_hold_does_not():
    history = history_of(a=[(0, 1), (6300, 2)], b=[(0, 1, 0, 6300), (6300, 2)])
    np.testing.assert_equal(means(history)["a"], [1, 1] + [NAN] * 5 + [2])
    assert means(history)["b"].tolist() == [1] * 7 + [2]


def test_an_empty_history_assumes_nothing():
    assert means(History()) == History().latest(ageing()) == {}


def test_folding_shrinks_the_table_and_changes_no_mean():
    random = np.random.default_rng(1)
    times = np.unique(random.integers(0, 7200, 3000)).tolist()
    history = history_of(a=[(t, random.normal()) for t in times], b=[(0, 1), (1000, 2)])
    before, latest = means(history), history.latest(ageing())
    history.fold(T0 + 5400, 60, 20, ageing())
    history.fold(T0, 900, 7, ageing())

    assert len(history) < 300
    assert history.latest(ageing()) == latest
    for tag, values in means(history).items():
        np.testing.assert_allclose(values, before[tag], atol=1e-12)


def test_a_forecast_is_aligned_by_time_and_never_padded():
    hourly = Staircase.regular(T0 - 3600, 3600, np.array([9.0, 1, 2]))
    quarterly = Staircase.regular(T0, 900, np.repeat([1.0, 2], 4))
    expected = [1, 1, 1, 2, 2, 2, 2, NAN]
    np.testing.assert_equal(hourly.means(T0 + 900, 900, 8), expected)
    np.testing.assert_equal(quarterly.means(T0 + 900, 900, 8), expected)
    assert Staircase.regular(T0, 300, np.arange(6.0)).means(T0, 900, 2) == pytest.approx([1, 4])


def test_a_newer_forecast_wins_only_where_it_reaches():
    old = Staircase.regular(T0, 3600, np.array([1.0]))
    both = old.overlaid(Staircase.regular(T0 + 900, 900, np.array([5.0])))
    three = both.overlaid(Staircase.regular(T0 + 4500, 900, np.array([7.0])))
    np.testing.assert_equal(three.means(T0, 900, 7), [1, 5, 1, 1, NAN, 7, NAN])
    np.testing.assert_equal(three.since(T0 + 1800, 2).means(T0, 900, 6), [NAN, NAN, 1, 1, NAN, NAN])
