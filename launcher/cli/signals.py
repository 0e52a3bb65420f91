"""Signals for commands that wait with no event loop."""

import signal


def interrupt_on(*signals: signal.Signals) -> None:
    """Makes each raise KeyboardInterrupt, as Ctrl-C does. One that is ignored stays so."""
    for sent in signals:
        if signal.getsignal(sent) != signal.SIG_IGN:
            signal.signal(sent, signal.default_int_handler)
