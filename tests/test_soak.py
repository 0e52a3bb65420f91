import subprocess
import sys

import pytest

from shell import ROOT
from soaking.audit import Audit, Fault, Sent, payload


def test_a_short_soak_keeps_every_promise():
    command = [sys.executable, "-m", "soaking", "--seconds", "5"]
    done = subprocess.run(command, cwd=ROOT / "scripts", capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "within the promise" in done.stdout


@pytest.mark.parametrize(
    ("confirmed", "received", "problem"),
    [
        (["1"], [], "confirmed but missing"),
        (["1"], [payload(0, 20)] * 2, "doubled"),
        (["1"], [payload(0, 20)[:-1]], "altered"),
        ([], [], "failed within the promise"),
    ],
)
def test_the_audit_notices_each_broken_promise(confirmed, received, problem):
    audit = Audit()
    audit.faults += [Fault("corrupt", "2", 0, 0.0), Fault("kill", "3", 1, 0.0)]
    audit.sent[0] = Sent("secure", "0", ["1"], 20, 1.0, 2.0, confirmed)
    for data in received:
        audit.receive("1", "0", data)
    assert [found.partition(":")[0] for found in audit.problems()] == [problem]
