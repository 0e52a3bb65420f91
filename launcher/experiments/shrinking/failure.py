"""The way in which a run fails, so that a smaller one can be told to fail in the same way."""

import json
import re
from pathlib import Path

from launcher.experiments.results.program_outcomes import read_returned
from launcher.experiments.results.summary_file import Summary, describe_traceback, last_place

Failures = dict[str, str]
"""What is the same whenever a run fails in one way, with how this run said it. Errors come first."""


def read_failures(folder: Path, summary: Summary) -> Failures:
    """Results that differ are one way to miss `agree`, and results that are missing are another."""
    failures = {_raised(error): describe_traceback(error) for error in summary.errors}
    for verdict in (verdict for verdict in summary.expectations if not verdict.met):
        way = "unmeasured" if verdict.observed is None else _raised(verdict.detail or "")
        if verdict.key == "agree" and len({json.dumps(v, sort_keys=True) for v in read_returned(folder).values()}) > 1:
            way = "differing"
        failures[f"{verdict.block} {verdict.key} {way}"] = verdict.sentence
    return failures


def fails_alike(failures: Failures, original: Failures) -> bool:
    """As the original first does, and in no way that it does not."""
    return next(iter(original)) in failures and failures.keys() <= original.keys()


def _raised(text: str) -> str:
    """The line and the kind of error. With no traceback, it is the words before any node or figure."""
    words = describe_traceback(text or " -")
    return f"{last_place(text)} {re.split(r'[:(]| on node|[0-9]', words)[0].strip()}"
