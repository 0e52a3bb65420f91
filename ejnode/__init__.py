"""One node of an Eisenstein-Jacobi network: its mathematics, its protocol, and its Trio driver."""

from typing import TYPE_CHECKING

from ejnode.errors import EmulatorError, InputError, ProgramError
from ejnode.lazy import lazy_exports

if TYPE_CHECKING:
    from ejnode.driver.program import ProgramNode
    from ejnode.protocol.outcomes import Message, Path, Receipt

__all__ = ["EmulatorError", "InputError", "Message", "Path", "ProgramError", "ProgramNode", "Receipt"]

__getattr__ = lazy_exports(
    __name__,
    {"ejnode.driver.program": ["ProgramNode"], "ejnode.protocol.outcomes": ["Message", "Path", "Receipt"]},
)
