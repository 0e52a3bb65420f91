"""A router: depth-first search, nearest neighbour first.

It goes on to the neighbour closest to the destination among those that the packet has not visited. At a dead end it
goes back the way it came, and it gives up when it is back at the source with nothing left to try.
"""


def route(node, packet):
    visited = set(packet.path)
    way_back = packet.memo or []
    fresh = [neighbour for neighbour in node.up if neighbour not in visited]
    if fresh:
        packet.memo = [*way_back, node.address]
        return min(fresh, key=lambda neighbour: node.distance(neighbour, packet.destination))
    if way_back and way_back[-1] in node.up:
        packet.memo = way_back[:-1]
        return way_back[-1]
    return None
