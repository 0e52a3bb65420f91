"""An expectation and what came of it, as a sentence."""

import re
from decimal import Decimal

from launcher.experiments.results.summary_file import Verdict

_ARRIVE = "{share} of {messages} should arrive", "{} did"
_CLAIMS = {
    "delivered": _ARRIVE,
    "delivered_at_most": _ARRIVE,
    "duplicates": ("{number} of {messages} should be handed over twice", "the count was {}"),
    "corrupted": ("{number} of {messages} should arrive altered", "{} did"),
    "plaintexts": ("{number} of the frames of {messages} should show a tap their plaintext", "{} did"),
    "latency_p99": (
        "the 99th percentile round trip of {messages}, where confirmed, should be {time} ms",
        "it was {} ms",
    ),
    "delivery_ratio": ("{share} of {messages} that were due between live nodes should arrive", "{} did"),
    "one_way_p99": ("the 99th percentile one-way latency of {messages} should be {time} ms", "it was {} ms"),
    "returned": ("{share} of the live nodes' programs should return", "{} did"),
    "agree": ("{share} of the live nodes' programs should return one value", "{} did"),
}
"""For each kind of expectation: what is wanted, and how to give what was observed."""


def expected(verdict: Verdict) -> str:
    if verdict.key == "check":
        return (
            f"The check {verdict.wanted} should pass, and {'it did.' if verdict.met else f'it said: {verdict.shown}'}"
        )
    wanted = re.fullmatch(r"at (least|most) (\d+(?:\.\d+)?(?:e[+-]?\d+)?)(?: ms)?", verdict.wanted)
    if wanted is None or verdict.key not in _CLAIMS:
        return verdict.sentence
    claim, outcome = _CLAIMS[verdict.key]
    spell = _as_percent if "{share}" in claim else str
    side, bound = wanted[1], spell(wanted[2].removesuffix(".0"))
    whole = {("least", "100%"): "all", ("most", "0%"): "none", ("most", "0"): "none"}.get((side, bound))
    quantity = f"at {side} {bound}"
    claim = claim.format(
        share=whole or quantity,
        number=whole or quantity,
        time=quantity,
        messages="the messages" if verdict.block is None else f"the messages of “{verdict.block}”",
    )
    outcome = "there was nothing to measure" if verdict.observed is None else outcome.format(spell(verdict.shown))
    return f"{claim[0].upper()}{claim[1:]}, {'and' if verdict.met else 'but'} {outcome}."


def _as_percent(share: str) -> str:
    return f"{(Decimal(share.replace(',', '')) * 100).normalize():f}%"
