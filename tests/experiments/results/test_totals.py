"""Adding up judgements, and what a run's conclusion allows for the live clock."""

from types import SimpleNamespace

import pytest

from launcher.experiments.results.ceiling import Prospect
from launcher.experiments.results.observations import RunObservations
from launcher.experiments.results.outcome_rules import Judgement
from launcher.experiments.results.summarise import _timing
from launcher.experiments.results.summary_file import Hops, Lag
from launcher.experiments.results.totals import Totals, significant
from launcher.experiments.results.transit_times import HopTime
from launcher.workers.traffic_records import SendRecord
from launcher.workers.traffic_service import LAG_INTERVAL

SENDING = 1, 3


@pytest.fixture
def tally(tmp_path):
    return Totals(tmp_path / "block", SENDING)


def add(tally, arrived=2, hops=1, receipts=1):
    judgement = Judgement("delivered", "", 1000, hops, arrived, 500, receipts, receipts - 1, False)
    tally.add([SendRecord(0, 0, 1, 1, arrived, 1, True, 0)], [judgement], [Prospect(True, 1)])


def test_lots_add_up(tally):
    for hops, receipts in (1, 3), (1, 2), (2, 1):
        add(tally, hops=hops, receipts=receipts)
    counts = tally.counts("", 0)
    assert (tally.receipts, counts.duplicates, counts.hops) == (6, 3, Hops(1.333, 2))


@pytest.mark.parametrize(("arrived", "accepted"), [(1, 0.5), (3, 0)])
def test_the_sending_interval_has_its_start_and_not_its_end(tally, arrived, accepted):
    add(tally, arrived)
    assert tally.counts("", 0).accepted_per_second == accepted


def test_no_messages_take_no_time(tally):
    counts = tally.counts("", 0)
    assert (counts.seconds, counts.per_second) == (0, 0)


def test_a_rate_keeps_a_tenth_or_four_digits():
    assert [significant(rate) for rate in (12345.67, 100.46, 0.0123456)] == [12345.7, 100.5, 0.01235]


def test_in_virtual_time_a_hop_may_only_be_rounded_up():
    hop, slack = _timing(SimpleNamespace(clock="virtual", hop_time=1), RunObservations(), Lag(0, 0, 0))
    assert (hop.shortest, slack) == (1, 0)
    assert 1 < hop.longest < 1 + 1e-6


def test_live_a_hop_may_take_two_late_turns_and_any_time_is_off_by_the_worst_stall():
    hop, slack = _timing(
        SimpleNamespace(clock="real"), RunObservations(clock_spread=0.25), Lag(p50=1, p99=125, max=500)
    )
    assert (hop, slack) == (HopTime(0, 0.25), 0.75 + LAG_INTERVAL)
