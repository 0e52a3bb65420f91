"""Eisenstein-Jacobi integers as text. A pair (x, y) stands for x + y*rho."""

import re
import unicodedata

from ejnode.errors import InputError, quoted

Pair = tuple[int, int]

UNITS: tuple[Pair, ...] = ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1))
"""rho^0 to rho^5."""

_LONGEST = 600
_SUPERSCRIPTS = re.compile("[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_TIMES = re.compile(r"\\cdot|\\times|[·×⋅]")
_RHO = re.compile(r"\\?(?:var)?rho|ρ")
_POWER = r"r(?:\^(?:(\d+)|\{(\d+)\}))?"
_TERM = re.compile(rf"([+-])(?:(?:(\d+)\*?)?{_POWER}(?:\*(\d+))?|(\d+))(?=[+-]|$)", re.ASCII)


def parse(text: str, what: str, example: str) -> list[Pair]:
    """One pair for each comma-separated dimension of `text`."""
    try:
        return [_sum(_unwrap(part)) for part in _unwrap(_plain(text)).split(",")]
    except ValueError:
        raise InputError(f"cannot read {what} {quoted(text)}: write it like {example}") from None


def name_rho(text: str) -> list[bool]:
    """For each dimension of a text that `parse` has read, whether rho is written in it."""
    return ["r" in part for part in _plain(text).split(",")]


def is_address(text: str) -> bool:
    """Whether `text` reads as an address of some network."""
    try:
        parse(text, "address", "")
    except InputError:
        return False
    return True


def spell(pair: Pair) -> str:
    x, y = pair
    if not y:
        return str(x)
    multiple = {1: "+", -1: "-"}.get(y, f"{y:+}")
    return f"{x or ''}{multiple}rho".removeprefix("+")


def _plain(text: str) -> str:
    """The text in ASCII with no spaces, and `r` for rho."""
    if len(text) > _LONGEST:
        raise ValueError
    text = _SUPERSCRIPTS.sub(lambda power: f"^{{{power[0]}}}", text)  # braces keep ρ²3 from being ρ^23
    text = unicodedata.normalize("NFKC", text).lower()
    if re.search(r"\d\s+\d", text):  # "1 2" is two things, never twelve
        raise ValueError
    text = _RHO.sub("r", _TIMES.sub("*", _DASHES.sub("-", text)))
    return "".join(text.split()).strip("$").replace("**", "^")


def _unwrap(text: str) -> str:
    return text[1:-1] if re.fullmatch(r"\((?:[^()]|\([^()]*\))*\)", text) else text


def _sum(text: str) -> Pair:
    if not text.startswith(("+", "-")):
        text = f"+{text}"
    x = y = at = 0
    while at < len(text):
        term = _TERM.match(text, at)
        if term is None:
            raise ValueError
        sign, before, power, braced, after, constant = term.groups()
        factor = int(f"{sign}{constant or before or 1}") * int(after or 1)
        dx, dy = UNITS[0 if constant else int(power or braced or 1) % 6]
        x, y, at = x + factor * dx, y + factor * dy, term.end()
    return x, y
