"""The bound on every buffer and every wait. docs/delivery.md explains them to users."""

KIB = 1024
MIB = 1024 * KIB

MAX_MESSAGE = 64 * MIB
MAX_PACKET = 256 * KIB
CHUNK = 64 * KIB
MAX_HOPS = 16_384
"""The longest path on a live network, and so the longest trace."""
MAX_ROUTED_HOPS = 4096
ROUTED_HOPS_A_NODE = 16
"""A routed frame may cross this many links for each node of the network, and never more than MAX_ROUTED_HOPS."""
MAX_MEMO = 64 * KIB
MAX_ROUTER_NAME = 32

LINK_QUEUE = MIB
"""Bytes in a link's queue from which data is refused as congested, unless its shape says otherwise."""
IN_FLIGHT = 256 * MIB
"""Bytes that one link's delay may hold. Senders that time out and go on would otherwise fill any memory."""
REPLY_QUEUE = 8 * MIB
"""Replies cannot be refused, so they get more room. Senders' windows keep them far below it."""
STALL = 5.0
"""Seconds after which a link that takes no bytes counts as blocked, not congested."""

WINDOW = 1024
"""Copies that one node may have unanswered to one destination; a copy counts once more for every 2 KiB of it."""
TRANSFERS = 4
CHUNK_WINDOW = 8
MAX_CHUNK_WINDOW = 256
"""Messages of several chunks that one node sends to one destination at a time, and the unanswered chunks of each: at
first, and at most on a long link."""
RESERVE = 8
"""To all its destinations together, a node has at most this many times WINDOW and TRANSFERS under way."""
SPAN = 65_536
"""How far a sender's newest message may run ahead of its oldest unfinished one to the same destination."""

INBOX_MESSAGES = 8192
INBOX_BYTES = 2 * MAX_MESSAGE
ATTENTION = 2.0
"""Seconds after its last read for which an application still counts as reading."""
ASSEMBLIES = 256
ABANDONED = 30.0
"""Seconds after which the parts of an unfinished message may be thrown away."""
HELD_SLICE_BYTES = 32 * MIB
REMEMBERED_ANSWERS = 256
RELAYS = 8192
"""Broadcast copies whose echoes one node may be waiting for."""

TIMEOUT = 5.0
"""Seconds of silence after which a message has failed, unless its sender says otherwise."""
RECENT = 60.0
"""A slow round trip stretches the default timeout for this many seconds at least."""
MAX_TIMEOUT = 86_400.0
MAX_CONGESTED = 120.0
"""Seconds for which chunks keep trying a destination that takes none of them."""
PUNCTUAL = 0.02
"""A tick that comes later than this shows that the machine kept the node from running."""
