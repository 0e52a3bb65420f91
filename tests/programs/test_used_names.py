"""What is read from bytecode must not depend on the Python that compiled it. This file needs no fixture of ours."""

import pytest

from ejnode.programs.used_names import NameReader

CASES = {
    "a global": ("import os\ndef main(): os.urandom(1)", ["os.urandom 2"]),
    "no arguments": ("import random\ndef main(): random.Random()", ["random.Random() 2"]),
    "a keyword": ("import random\ndef main(): random.Random(x=1)", ["random.Random 2"]),
    "unpacked arguments": ("import random\ndef main(a): random.Random(*a)", ["random.Random 2"]),
    "only named": ("from random import Random\ndef main(): return Random", ["random.Random 2"]),
    "a local import": ("def main():\n import os\n os.urandom(1)", ["os.urandom 3"]),
    "on the line of its import": ("def main(): import os; os.urandom(1)", ["os.urandom 1"]),
    "a member on that line": ("def main(): from random import Random; Random()", ["random.Random() 1"]),
    "after another local": ("def main(a):\n import os\n return a, os.urandom(1)", ["os.urandom 3"]),
    "before another local": ("def main(a):\n from os import urandom\n return urandom, a", ["os.urandom 3"]),
    "after a store": ("def main():\n import os\n a = 1; os.urandom(a)", ["os.urandom 3"]),
    "perhaps imported": ("def main(a):\n if a: import os\n os.urandom(1)", ["os.urandom 3"]),
    "hidden by a local": ("import os\ndef main(a, os): return a, os.urandom(1)", []),
    "a closure": ("def main():\n import os\n return lambda: os.urandom(1)", ["os.urandom 3"]),
    "a class in a function": ("def main():\n import os\n class A: key = os.urandom(1)", ["os.urandom 3"]),
    "a comprehension": ("import os\ndef main(): return [os.urandom(1) for _ in 'ab']", ["os.urandom 2"]),
    "a list at the top": ("import os\nkeys = [os.urandom(1) for _ in 'ab']", ["os.urandom 2"]),
    "a set at the top": ("import os\nkeys = {os.urandom(1) for _ in 'ab'}", ["os.urandom 2"]),
    "a dict at the top": ("import os\nkeys = {a: os.urandom(1) for a in 'ab'}", ["os.urandom 2"]),
    "a generator at the top": ("import os\nkeys = list(os.urandom(1) for _ in 'ab')", ["os.urandom 2"]),
    "a function never reached": ("import os\ndef other(): os.urandom(1)", []),
    "only as a script": ("import os\nif __name__ == '__main__': keys = [os.urandom(1) for _ in 'ab']", []),
    "a field's type": ("import random\nclass A:\n rng: random.Random\n def f(self): pass\ndef main(): A()", []),
}


@pytest.mark.parametrize(("source", "expected"), CASES.values(), ids=CASES)
def test_each_use_is_found_with_its_line(tmp_path, source, expected):
    body, names = compile(source, tmp_path / "app.py", "exec"), {"__name__": "app"}
    exec(body, names)
    uses = NameReader().read([names.get("main")], [(body, names)])
    found = [f"{name}{call} {place.removeprefix('app.py:')}" for name, call, place in uses]
    assert [use for use in found if use.startswith(("os.", "random."))] == expected
