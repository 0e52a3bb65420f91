"""Whose fault it was: the caller's, a program's, a peer's, or the emulator's."""

import difflib
import os
from collections.abc import Collection


class InputError(ValueError):
    """The caller asked for something impossible. The message names the cause and the likely fix."""


class EmulatorError(RuntimeError):
    """The emulator itself failed, or the machine would not give it what it needs."""


class ProgramError(Exception):
    """A program raised an exception, or can never end. The message says on which node, and where."""


class PeerError(Exception):
    """The other end of a connection broke the protocol. It costs that connection and no more."""


def program_failure(address: str, traceback: str) -> str:
    return f"the program failed on node {address}:\n{traceback}"


def quoted(text: object, limit: int = 60) -> str:
    """A user's value, made short and safe to show in a message."""
    shown = repr(text)
    return shown if len(shown) <= limit else f"{shown[:limit]}..."


def encodable(text: str) -> str:
    """With any lone surrogates spelled out, so that it can be written as UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def suggest(word: str, choices: Collection[str]) -> str:
    """The likely fix for a word that is not among the choices."""
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    listing = f"choose from {', '.join(choices)}"
    return f"did you mean {close[0]!r}? Otherwise {listing}" if close else listing


def plain_word(word: object) -> str:
    return str(word).strip().lower().replace("_", "-")


def choose(what: str, word: object, choices: Collection[str]) -> str:
    """The choice that `word` spells, in any letter case."""
    spelled = plain_word(word)
    if spelled not in choices:
        raise InputError(f"unknown {what} {quoted(word)}: {suggest(spelled, choices)}")
    return spelled


def check_seed(seed: int) -> int:
    if type(seed) is not int or not 0 <= seed < 2**63:
        raise InputError(f"seed {quoted(seed)} is impossible: give a whole number from 0 to 2^63 - 1")
    return seed


def choose_seed(seed: int | None) -> int:
    return int.from_bytes(os.urandom(8)) % 10**9 if seed is None else check_seed(seed)


EXPECTED = InputError, EmulatorError, OSError, UnicodeEncodeError
"""What gets one line, and no traceback."""


def explain(error: Exception) -> tuple[str, int]:
    """That line, and the exit code."""
    text, code = str(error), 2 if isinstance(error, InputError) else 3
    if isinstance(error, UnicodeEncodeError):
        near = error.object[max(0, error.start - 30) : error.end + 20]
        text, code = f"a path or a name is not valid UTF-8, near {near!r}: rename it, or work in another folder", 2
    elif isinstance(error, OSError):
        text = f"the system refused: {error}"
    return encodable(text), code
