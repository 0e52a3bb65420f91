"""Finds what a user's code does that virtual time cannot control, and says what to use in its place.

Most of it is found by reading the bytecode of all that the program can reach. The clocks of `time` are also watched
as they are called, which catches a library that reads one.
"""

import contextlib
import functools
import re
import sys
import threading
import time
from collections.abc import Iterator
from types import CodeType
from typing import Any

import trio

from ejnode.programs.context import CURRENT
from ejnode.programs.used_names import NameReader
from ejnode.programs.user_code import UserCode
from ejnode.programs.user_modules import is_own
from ejnode.programs.watchdog import IN_PLACE_OF_BUILTINS
from ejnode.tasks import stacks

_CLOCKS = [f"{clock}{unit}" for clock in ("time", "monotonic", "perf_counter") for unit in ("", "_ns")]
_NOT_SEEDED = "draws numbers that the seed does not fix: use node.random"
_KINDS = {
    rf"time\.({'|'.join(_CLOCKS)})|datetime\.date(time)?\.(now|utcnow|today)": (
        "reads the wall clock, which does not follow virtual time: use node.now"
    ),
    r"time\.sleep\(…\)": "takes no virtual time, and stops every node: use await trio.sleep",
    r"os\.urandom|uuid\.uuid[14]|secrets\.(token|rand|choice)\w*|random\.SystemRandom|random\.Random\(\)": _NOT_SEEDED,
    r"numpy\.random\.(default_rng|RandomState|SeedSequence|PCG64|MT19937|Philox|SFC64)\(\)": (
        f"{_NOT_SEEDED}, or numpy.random.default_rng(node.random.getrandbits(64))"
    ),
    r"subprocess\.Popen|trio\.(run_process|lowlevel\.open_process)|os\.fork|multiprocessing\.(Process|Pool)": (
        "starts a child process, which virtual time does not wait for: use subprocess.run, or the real clock"
    ),
    r"threading\.(Thread|Timer)|concurrent\.futures\.\w+Executor": (
        "starts work that virtual time does not wait for: use a Trio task"
    ),
    r"trio\.to_thread\.run_sync": (
        "takes no virtual time, but the seed does not fix the order in which threads finish, so the run may not "
        "repeat: call the function directly"
    ),
}
_GLOBAL_DRAWS = re.compile(r"(numpy\.)?random\.(?!default_rng|[gs]et_?state|mtrand|bit_generator)[a-z]\w*")


def find_unrepeatable(code: UserCode, generators_seeded: bool) -> Iterator[tuple[str, str]]:
    """Each warning after its key. The global generators of `random` and NumPy count unless something seeds them."""
    uses = list(NameReader().read(code.functions, [body for space in code.spaces.values() for body in space.bodies]))
    seeded = {name.removesuffix(".seed") for name, _, _ in uses if name.endswith(".seed")}
    for name, call, where in uses:
        if found := _warning(name, where) or (call == "()" and _warning(name + call, where)):
            yield found
        elif _GLOBAL_DRAWS.fullmatch(name) and not generators_seeded and name.rpartition(".")[0] not in seeded:
            yield f"{name} {where}", f"in virtual time, {name} at {where} {_NOT_SEEDED}"


@contextlib.contextmanager
def watching_clocks() -> Iterator[None]:
    originals = {name: getattr(time, name) for name in (*_CLOCKS, "sleep")}
    watched = {name: _Watched(one) for name, one in originals.items() if not isinstance(one, _Watched)}
    vars(time).update(watched)
    try:
        yield
    finally:
        vars(time).update({name: originals[name] for name in watched})


def _warning(name: str, where: str | None) -> tuple[str, str] | None:
    advice = next((advice for pattern, advice in _KINDS.items() if re.fullmatch(pattern, name)), None)
    return (f"{name} {where}", f"in virtual time, {name} at {where} {advice}") if advice else None


class _Watched:
    """An object, and not a function, so that a class which keeps it does not make a method of it."""

    def __init__(self, function: Any) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._callers: set[tuple[CodeType, int]] = set()

    def __call__(self, *arguments: float) -> Any:
        caller = sys._getframe(1)
        if (context := CURRENT.get()) and context.warn and (caller.f_code, caller.f_lasti) not in self._callers:
            file, sleeps = caller.f_code.co_filename, self._function.__name__ == "sleep"
            importing = caller.f_code.co_name == "<module>" and not is_own(file)
            self._callers.add((caller.f_code, caller.f_lasti))
            if not (stacks.is_ours(file) or stacks.is_standard(file) or importing or (sleeps and not _in_trio())):
                name = f"time.{self._function.__name__}{'(…)' * sleeps}"
                context.warn(*_warning(name, stacks.place_of_thread(threading.get_ident())) or ("", ""))
        return self._function(*arguments)

    def __reduce__(self) -> str:
        return str(self._function.__name__)


IN_PLACE_OF_BUILTINS.add(_Watched.__call__.__code__)


def _in_trio() -> bool:
    with contextlib.suppress(RuntimeError):
        return bool(trio.lowlevel.current_task())
    return False
