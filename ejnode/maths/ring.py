"""One dimension: the residues modulo any alpha, numbered from 0 to N - 1.

What always holds:
- Alpha times some power of rho is a + b*rho with 0 <= a <= b, or the mirror image of that. A *point* is in the plane
  of a + b*rho, where the tables are written; a *pair* is in the user's, which may be its mirror image.
- The residues form gcd(a, b) rows. Only if there is one row are they the integers modulo N.
"""

import math

from ejnode.maths.notation import UNITS, Pair


def distance(pair: Pair) -> int:
    """Hops from 0 to the pair on the endless hexagonal grid."""
    x, y = pair
    return max(abs(x), abs(y), abs(x + y))


def norm(pair: Pair) -> int:
    x, y = pair
    return x * x + x * y + y * y


def turned(pair: Pair, turns: int) -> Pair:
    """The pair times rho^turns."""
    (x, y), (ax, ay), (bx, by) = pair, UNITS[turns % 6], UNITS[(turns + 1) % 6]
    return x * ax + y * bx, x * ay + y * by


def locate(point: Pair) -> tuple[int, int, int]:
    """(d, x, y) such that a point other than 0 is x*rho^(d-1) + y*rho^d, with x >= 1 and y >= 0."""
    x, y = point
    for sector in range(1, 7):
        if x >= 1 and y >= 0:
            return sector, x, y
        x, y = x + y, -x
    raise ValueError("0 lies in no sector")


class Ring:
    def __init__(self, alpha: Pair) -> None:
        _, b, a = locate(alpha[::-1])
        self.mirrored = a > b
        self.a, self.b = a, b = min(a, b), max(a, b)
        self.size = norm(alpha)
        self.diameter = (a + 2 * b) // 3
        self.dense = b == a + 1
        """Whether no network of this diameter has more nodes. The paper's k is then `a`."""
        self._rows = math.gcd(a, b)
        self._columns = self.size // self._rows
        self.cyclic = self._rows == 1
        # The point (skew, rows) is (p + q*rho) * alpha, and so 0.
        q = pow(a // self._rows, -1, b // self._rows)
        p = (self._rows - q * (a + b)) // b
        self._skew = p * a - q * b
        self.units = tuple(map(self.residue, UNITS))
        self.links = tuple((1 - e) % 6 if self.mirrored else e % 6 for e in range(12))
        """The link that takes each direction in the plane of points; twice round, so that a turn can be added."""

    @property
    def farthest(self) -> int:
        """A residue that is the diameter away from 0."""
        y = (self.b - self.a) // 3
        return self.residue(self._flip((self.diameter - y, y)))

    def residue(self, pair: Pair) -> int:
        x, y = self._flip(pair)
        return y % self._rows * self._columns + (x - y // self._rows * self._skew) % self._columns

    def minus(self, left: int, right: int) -> int:
        columns = self._columns
        x, y = left - right, left % self.size // columns - right % self.size // columns
        return y * columns + x % columns if y >= 0 else (y + self._rows) * columns + (x + self._skew) % columns

    def pair(self, residue: int) -> Pair:
        return self._flip(self.point(residue))

    def point(self, residue: int) -> Pair:
        """The representative nearest to 0. Of several, the least: only so is the next one towards 0 also the least."""
        a, b = self.a, self.b
        s = a + b
        y, x = divmod(residue, self._columns)
        # Divided by alpha, it lies in a cell of the grid; the quotient that we want is a corner of that cell.
        p, q = (x * s + y * b) // self.size, (y * a - x * b) // self.size
        x, y = x - p * a + q * b, y - p * b - q * s
        corners = (x, y), (x - a, y - b), (x + b, y - s), (x - a + b, y - b - s)
        for x, y in corners:
            if -s < 2 * x < s and -s < 2 * y < s and -s < 2 * (x + y) < s:  # under half way to the next 0
                return x, y
        return min(corners, key=lambda corner: (distance(corner), corner))

    def _flip(self, pair: Pair) -> Pair:
        return (pair[1], pair[0]) if self.mirrored else pair
