"""Who may use the live map: where it listens, and which Hosts and Origins it answers.

Flask's TRUSTED_HOSTS would not do. It cannot name an IPv6 address, and it never looks at the Origin.
"""

import hmac
import ipaddress
import re
import secrets
import socket
from collections.abc import Iterable

from ejnode.errors import InputError, quoted

_LOOPBACK_NAMES = "127.0.0.1", "localhost", "[::1]"
_AUTHORITY = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9._-]+)(?::([0-9]{1,5}))?")
_SCHEME = re.compile(r"^https?://")

_Authority = tuple[str, str | None]
"""A host's name, and its port if one is written."""


class Access:
    def __init__(self, own_name: str, allowed: Iterable[str]) -> None:
        """`allowed` names the proxies, and the names of this machine, through which the page may be opened."""
        self.key = secrets.token_urlsafe(24)
        self._allowed = set(map(_read_allowed, allowed))
        self._names = {*_LOOPBACK_NAMES, own_name.lower(), *(name for name, _ in self._allowed)}

    def refusal(self, host: str, origin: str | None, key: str) -> str | None:
        """Why a request is refused, with the fix. A Host may have any port, since a forwarded one differs from ours."""
        if (asked := _read(host)) is None or asked[0] not in self._names:
            return _foreign("as", host, asked and asked[0])
        if origin is not None:
            written = _SCHEME.sub("", origin)
            if (page := _read(written) if written != origin else None) is None:
                return _foreign("a page from", origin, None)
            if page != asked and not {page, (page[0], None)} & self._allowed:
                return _foreign("a page from", origin, written)
        if not hmac.compare_digest(key.encode(), self.key.encode()):
            return "The key is missing or out of date: open the whole address that `ejnet watch` printed."
        return None


def listen(host: str, port: int | None) -> socket.socket:
    if port is not None and not 0 <= port <= 65535:
        raise InputError(f"there is no port {port}: choose from 1 to 65535, or leave out --port")
    try:
        found = socket.getaddrinfo(host.strip("[]"), port or 0, type=socket.SOCK_STREAM)
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        socket.create_server((address[0], 0), family=family).close()
    except (OSError, UnicodeError):
        raise InputError(
            f"cannot serve on {quoted(host)}: give --host an address of this machine, with no port, or 0.0.0.0 for all"
        ) from None
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = (error.strerror or "").partition(" (")[0]
        raise InputError(f"cannot serve on port {port}: {cause}; choose another, or leave out --port") from None


def name_in_url(host: str, listener: socket.socket) -> str:
    """A server that listens on every address is named by its loopback one."""
    address = ipaddress.ip_address(listener.getsockname()[0])
    name = ("127.0.0.1" if address.version == 4 else "::1") if address.is_unspecified else host.strip("[]")
    return f"[{name}]" if ":" in name else name


def _read(text: str) -> _Authority | None:
    match = _AUTHORITY.fullmatch(text.lower())
    return (match[1], match[2]) if match and int(match[2] or 0) <= 65535 else None


def _read_allowed(text: str) -> _Authority:
    """A whole address, as it is copied from a browser, will do."""
    if (authority := _read(_SCHEME.sub("", text.strip()).partition("/")[0])) is None:
        raise InputError(f"cannot read the host {quoted(text)}: give --allow-host one name, like hub.example.org")
    return authority


def _foreign(how: str, given: str, name: str | None) -> str:
    fix = f"If that is your proxy or this machine, start `ejnet watch` with `--allow-host {name}`."
    return f"This map does not answer {how} {quoted(given)}. " + (
        fix if name else "Open the address that `ejnet watch` printed."
    )
