"""One dimension: the residues modulo k + (k+1)*rho, held as the integers modulo N."""

from ejnode.maths.notation import UNITS, Pair


def distance(pair: Pair) -> int:
    """Hops from 0 to the pair on the endless hexagonal grid."""
    x, y = pair
    return max(abs(x), abs(y), abs(x + y))


class Ring:
    def __init__(self, k: int) -> None:
        self.k = k
        self.size = 3 * k * k + 3 * k + 1
        self.rho = -k * pow(k + 1, -1, self.size) % self.size
        self.units = tuple(self.residue(unit) for unit in UNITS)

    def residue(self, pair: Pair) -> int:
        return (pair[0] + pair[1] * self.rho) % self.size

    def pair(self, residue: int) -> Pair:
        """The one representative within k hops of 0."""
        k = self.k
        # residue / alpha = residue * ((2k+1) - (k+1)rho) / N lies in a cell of the grid;
        # the quotient that we want is a corner of that cell.
        low_a, low_b = residue * (2 * k + 1) // self.size, -residue * (k + 1) // self.size
        for a, b in (low_a, low_b), (low_a + 1, low_b), (low_a, low_b + 1), (low_a + 1, low_b + 1):
            pair = residue - a * k + b * (k + 1), -a * (k + 1) - b * (2 * k + 1)
            if distance(pair) <= k:
                return pair
        raise AssertionError(f"{residue} has no representative within {k} hops")

    def locate(self, residue: int) -> tuple[int, int, int]:
        """(d, x, y) such that a non-zero residue is x*rho^(d-1) + y*rho^d, with x >= 1 and y >= 0."""
        x, y = self.pair(residue)
        for sector in range(1, 7):
            if x >= 1 and y >= 0:
                return sector, x, y
            x, y = x + y, -x
        raise ValueError("0 lies in no sector")
