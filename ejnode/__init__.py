"""One node of an Eisenstein-Jacobi network: its mathematics, its protocol, and its Trio driver."""

from typing import TYPE_CHECKING

from ejnode.errors import EmulatorError, InputError, ProgramError
from ejnode.lazy_imports import lazy_exports

if TYPE_CHECKING:
    from ejnode.programs.interface import ProgramNode
    from ejnode.protocol.receipts import Message, Path, Receipt
    from ejnode.protocol.router_interface import Packet, RouterNode

__all__ = [
    "EmulatorError",
    "InputError",
    "Message",
    "Packet",
    "Path",
    "ProgramError",
    "ProgramNode",
    "Receipt",
    "RouterNode",
]

__getattr__ = lazy_exports(
    __name__,
    {
        "ejnode.programs.interface": ["ProgramNode"],
        "ejnode.protocol.router_interface": ["Packet", "RouterNode"],
        "ejnode.protocol.receipts": ["Message", "Path", "Receipt"],
    },
)
