"""Exact means, spreads and quantiles of each cell of a table, however many rows it has.

Each chunk is stored sorted by cell. Cells that fit in memory are then gathered some at a time; the
quantiles of one that does not are found by narrowing in on them over several passes.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from epitk.summary.spool import Spool, Stored, memory_budget

# The columns of a cell's statistics. The quantiles follow.
COUNT, MEAN, SD, FIRST_QUANTILE = range(4)
_BYTES_FOR_A_VALUE = 48  # with the copies that sorting and summing make


def _interpolate(low: np.ndarray, high: np.ndarray, share: np.ndarray) -> np.ndarray:
    return np.where((low == high) | (share == 0), low, low + share * (high - low))


def statistics(values: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """For each row of `values`: how many are present, their mean, sd and linearly interpolated quantiles."""
    values = np.sort(values, axis=1)
    present = ~np.isnan(values)
    count = present.sum(axis=1)
    middle = np.take_along_axis(values, count[:, None] // 2 % values.shape[1], axis=1)
    middle = np.where(np.isfinite(middle), middle, 0)  # sums about the median keep a constant exact
    offsets = np.where(present, values - middle, 0)
    mean = offsets.sum(axis=1) / count
    spread = np.sqrt(np.where(present, (offsets - mean[:, None]) ** 2, 0).sum(axis=1) / np.maximum(count - 1, 0))
    places = probabilities * np.maximum(count - 1, 0)[:, None]
    low, high = (np.take_along_axis(values, edge(places).astype(int), axis=1) for edge in (np.floor, np.ceil))
    return np.column_stack([count, middle[:, 0] + mean, spread, _interpolate(low, high, places % 1)])


def _ordered_bits(values: np.ndarray) -> np.ndarray:
    """Unsigned integers in the order of the floats."""
    bits = (values + 0.0).view(np.uint64)
    return np.where(bits >> 63, ~bits, bits | np.uint64(1 << 63))


class _Large:
    """One cell's values, too many to hold."""

    def __init__(self, pieces: Sequence[tuple[Stored, int, int]]) -> None:
        self.pieces = pieces

    def __iter__(self) -> Iterator[np.ndarray]:
        for stored, start, stop in self.pieces:
            values = stored.read(start, stop)
            yield values[~np.isnan(values)]

    def ranked(self, ranks: np.ndarray) -> np.ndarray:
        """Radix selection: each of four passes settles 16 more bits of every wanted value."""
        prefixes, ranks = np.zeros(len(ranks), np.uint64), ranks.astype(np.int64)
        for shift in (48, 32, 16, 0):
            counts = {prefix: np.zeros(1 << 16, np.int64) for prefix in prefixes.tolist()}
            for values in self:
                bits = _ordered_bits(values) >> shift
                for prefix, tally in counts.items():
                    tally += np.bincount((bits[bits >> 16 == prefix] & 0xFFFF).astype(np.int64), minlength=1 << 16)
            for k, prefix in enumerate(prefixes.tolist()):
                digit = int(np.searchsorted(np.cumsum(counts[prefix]), ranks[k], side="right"))
                ranks[k] -= counts[prefix][:digit].sum()
                prefixes[k] = prefix << 16 | digit
        return np.where(prefixes >> 63, prefixes & np.uint64((1 << 63) - 1), ~prefixes).view(np.float64)

    def statistics(self, probabilities: np.ndarray) -> np.ndarray:
        count = sum(map(len, self))
        if not count:
            return np.r_[0, np.full(FIRST_QUANTILE - 1 + len(probabilities), np.nan)]
        places = probabilities * (count - 1)
        middle, *edges = self.ranked(np.r_[count // 2, np.floor(places), np.ceil(places)])
        low, high = np.reshape(edges, (2, -1))
        middle = middle if np.isfinite(middle) else 0.0
        mean = sum((values - middle).sum() for values in self) / count
        spread = np.sqrt(sum(((values - middle - mean) ** 2).sum() for values in self) / (count - 1))
        return np.r_[count, middle + mean, spread, _interpolate(low, high, places % 1)]


class Cells:
    def __init__(self) -> None:
        self._spool = Spool()
        self._chunks: list[tuple[np.ndarray, np.ndarray, dict[str, Stored]]] = []
        self.sizes = np.zeros(0, np.int64)

    def add(self, cells: np.ndarray, columns: Mapping[str, np.ndarray]) -> None:
        order = np.argsort(cells, kind="stable")
        counts = np.bincount(cells, minlength=len(self.sizes))
        self.sizes = counts + np.pad(self.sizes, (0, len(counts) - len(self.sizes)))
        stored = {name: self._spool.keep(values[order]) for name, values in columns.items()}
        self._chunks.append((np.flatnonzero(counts), np.r_[0, np.cumsum(counts[counts > 0])], stored))

    def _pieces(self, name: str, first: int, stop: int) -> Iterator[tuple[Stored, np.ndarray, np.ndarray]]:
        for present, edges, stored in self._chunks:
            a, b = np.searchsorted(present, [first, stop])
            if a < b:
                yield stored[name], present[a:b], edges[a : b + 1]

    def values(self, name: str, first: int, stop: int) -> np.ndarray:
        """Those of some consecutive cells, cell after cell, in the order that they came."""
        pieces = list(self._pieces(name, first, stop))
        values = np.concatenate([stored.read(edges[0], edges[-1]) for stored, _, edges in pieces])
        if len(pieces) == 1 or stop == first + 1:
            return values
        owners = np.concatenate([np.repeat(present, np.diff(edges)) for _, present, edges in pieces])
        return values[np.argsort(owners, kind="stable")]

    def _of_large(self, name: str, cell: int, probabilities: np.ndarray) -> np.ndarray:
        pieces = [(stored, edges[0], edges[1]) for stored, _, edges in self._pieces(name, cell, cell + 1)]
        return _Large(pieces).statistics(probabilities)

    def _of_small(self, name: str, first: int, stop: int, probabilities: np.ndarray) -> np.ndarray:
        """Cells of one size are done at once, as the rows of a matrix."""
        values, sizes = self.values(name, first, stop), self.sizes[first:stop]
        starts = np.cumsum(sizes) - sizes
        result = np.empty((len(sizes), FIRST_QUANTILE + len(probabilities)))
        for size in np.unique(sizes):
            cells = np.flatnonzero(sizes == size)
            result[cells] = statistics(values[starts[cells, None] + np.arange(size)], probabilities)
        return result

    def statistics(self, name: str, probabilities: np.ndarray) -> np.ndarray:
        """A row for each cell."""
        result = np.empty((len(self.sizes), FIRST_QUANTILE + len(probabilities)))
        ends = np.cumsum(self.sizes)
        most_values = memory_budget() // _BYTES_FOR_A_VALUE
        first = 0
        with np.errstate(all="ignore"):
            while first < len(ends):
                before = ends[first] - self.sizes[first]
                stop = int(np.searchsorted(ends, before + most_values, side="right"))
                if stop > first:
                    result[first:stop] = self._of_small(name, first, stop, probabilities)
                else:
                    result[first] = self._of_large(name, first, probabilities)
                first = max(stop, first + 1)
        return result
