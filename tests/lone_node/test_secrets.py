import base64
import uuid
from random import Random

import pytest

from ejnode.lone_node.settings import looks_typed

TYPED = [
    "correct horse battery staple",
    "CorrectHorseBatteryStaple",
    "my-ejnet-cluster-secret-2026",
    "0123456789abcdef",
    "0123456789abcdef" * 4,
    "aB3$" * 8,
    "P@ssw0rd!P4ssword",
    "секретныйключсетиузлов",
]


@pytest.mark.parametrize("secret", TYPED)
def test_what_people_type_is_noticed(secret):
    assert looks_typed(secret.encode())


def test_what_the_usual_tools_make_is_not():
    rng = Random(1)
    for _ in range(300):
        raw = rng.randbytes(96)
        texts = raw[:32].hex(), raw[:16].hex().upper(), str(uuid.UUID(bytes=raw[:16]))
        for secret in raw[:16], base64.encodebytes(raw), base64.urlsafe_b64encode(raw[:32]), *map(str.encode, texts):
            assert not looks_typed(secret)


@pytest.mark.parametrize(("secret", "warned"), [(TYPED[0], True), (Random(1).randbytes(32).hex(), False)])
def test_the_node_warns_and_runs(shell, secret, warned):
    (shell.folder / "key").write_text(secret)
    node = shell.start("node", "1+2rho", "0", "--secret-file", "key", "--encrypt", "--json")
    assert "listening" in node.stdout.readline()
    assert ("can test guesses at it offline" in node.stderr.readline()) == warned
