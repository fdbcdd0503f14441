"""Fully constrained spectral unmixing (Zurita-Milla 2008, equations 2.5 and 2.6), solved exactly.

The fractions locate the point nearest to a pixel in the endmembers' convex hull. An active-set
method finds it for many pixels at once: it adds the endmember that helps most, moves toward the
best mixture of those in use, and drops any that reaches zero on the way.

With E the (endmember, band) spectra and x a pixel, it minimises |x - E'f|^2 for f >= 0 that add
up to 1, with a weight on each band's square. Below, `gram` is E E' and `right` is the
(endmember, pixel) E x, both centred, weighted and scaled. Shares are fractions on the way there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.products import matmul

# Up to this many endmembers, the solution for every subset of them is worked out in advance.
_TABULATED = 12
# These three are relative to the endmembers' spread, and each is far above the one before.
_RIDGE = 1e-13
_TOLERANCE = 1e-11
_PREFERENCE = 1e-6
_VALUES_PER_BATCH = 2**19


@dataclass(frozen=True, eq=False)
class Mixer:
    """Unmixes pixels into one set of endmembers.

    Parameters
    ----------
    projection
        (endmember, band): turns a pixel, less the endmembers' mean, into `right`.
    table
        As `_tabulate` gives it, if the endmembers are few.
    is_unique
        False if an endmember is itself a combination of others, as one must be if they outnumber
        the bands by two. Of the mixtures that then fit equally well, the one whose endmembers
        lie nearest to the pixel is taken.

    Examples
    --------
    >>> mixer = Mixer.of(np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]))
    >>> mixer.fractions(np.array([[0.25, 2.0], [0.25, -1.0]])).T.round(6).tolist()
    [[0.5, 0.25, 0.25], [0.0, 1.0, 0.0]]
    """

    spectra: np.ndarray
    projection: np.ndarray
    gram: np.ndarray
    is_unique: bool
    table: np.ndarray | None

    @classmethod
    def of(cls, spectra: np.ndarray, weights: np.ndarray | None = None) -> Mixer:
        """From (endmember, band) spectra, and the weight of each band's squared error."""
        count, bands = spectra.shape
        weights = np.ones(bands) if weights is None else weights
        # Fractions sum to one, so taking out the mean changes nothing but the rounding errors.
        centred = spectra - spectra.mean(axis=0)
        spread = (centred**2 @ weights).max() or 1.0
        projection = centred * weights / spread
        gram = projection @ centred.T
        is_unique = (np.linalg.eigvalsh(gram) > _TOLERANCE).sum() == count - 1
        table = _tabulate(gram) if count <= _TABULATED else None
        return cls(spectra, projection, gram, bool(is_unique), table)

    @property
    def batch_size(self) -> int:
        """How many pixels to give at once: a fraction of a second, and a few megabytes."""
        count, bands = self.spectra.shape
        return max(_VALUES_PER_BATCH // max(count * min(count, bands + 2), bands, 32), 16)

    def fractions(self, pixels: np.ndarray) -> np.ndarray:
        """(endmember, pixel) fractions of finite (band, pixel) values."""
        centre = self.projection @ self.spectra.mean(axis=0)
        right = matmul(self.projection, pixels) - centre[:, None]
        if self.is_unique:
            return self._descend(self._first_guess(right), right, is_settled=True)
        # squares - 2 * right is the squared distance to each endmember, but for a constant.
        squares = np.diag(self.gram)[:, None]
        start = np.zeros(right.shape)
        start[(squares - 2 * right).argmin(axis=0), np.arange(right.shape[1])] = 1  # the nearest
        # A slight cost on far endmembers picks among equal fits; the second pass removes its bias.
        start = self._descend(start, right - _PREFERENCE * (squares - 2 * right), is_settled=True)
        return self._descend(start, right, is_settled=False)

    def rmse(self, pixels: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        """Each pixel's unweighted error over the bands, in its own units."""
        errors = matmul(self.spectra.T, fractions)
        errors -= pixels
        return np.sqrt(np.einsum("bn,bn->n", errors, errors) / len(errors))

    def _first_guess(self, right: np.ndarray) -> np.ndarray:
        """Drops every negative share at once until none is left, which is mostly the answer."""
        all_members = np.arange(len(right))[None]
        inverse = np.linalg.inv(_systems(self.gram, all_members))[0, :-1]
        shares = matmul(inverse[:, :-1], right) + inverse[:, -1:]
        while True:
            wrong = np.flatnonzero((shares < 0).any(axis=0))
            if not wrong.size:
                return shares
            used = shares.take(wrong, axis=1) > 0
            shares[:, wrong] = self._best_mixture(used, right.take(wrong, axis=1))

    def _descend(self, shares: np.ndarray, right: np.ndarray, is_settled: bool) -> np.ndarray:
        """The best shares, by the active-set method from any that are 0 or more and add up to 1.

        A pixel is settled if its shares are already the best mixture of the endmembers in use.
        """
        result = np.empty(shares.shape)
        pending = np.arange(shares.shape[1])  # the pixels that are not done yet
        used = shares > 0
        settled = np.full(len(pending), is_settled)
        tolerance = _TOLERANCE * np.maximum(np.abs(right).max(axis=0), 1)
        # The error never grows, so the limit only ends a tie that rounding keeps open.
        for _ in range(100 + 20 * len(shares)):
            gradients = matmul(self.gram, shares) - right
            possible_gain = np.einsum("kn,kn->n", gradients, shares) - gradients.min(axis=0)
            is_done = settled & (possible_gain <= tolerance)
            if is_done.any():
                result[:, pending[is_done]] = shares.compress(is_done, axis=1)
                pending, shares, right, used, gradients, settled, tolerance = (
                    values.compress(~is_done, axis=-1)
                    for values in (pending, shares, right, used, gradients, settled, tolerance)
                )
            if not pending.size:
                break
            # A settled pixel takes in the endmember along which its error falls fastest.
            used[gradients[:, settled].argmin(axis=0), np.flatnonzero(settled)] = True
            target = self._best_mixture(used, right)
            settled = (target >= 0).all(axis=0)
            blocked = np.flatnonzero(~settled)
            target[:, blocked] = _toward(shares[:, blocked], target[:, blocked])
            shares, used = target, target > 0
        result[:, pending] = shares
        return result

    def _best_mixture(self, used: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The shares of the endmembers in use that sum to one and fit best, of any sign."""
        if self.table is not None:
            bit_values = 2.0 ** np.arange(len(used))
            subsets = (bit_values @ used).astype(np.intp)
            sides = np.ones((right.shape[1], len(used) + 1))
            sides[:, :-1] = right.T
            return np.einsum("nkj,nj->nk", self.table.take(subsets, axis=0), sides).T.copy()
        shares = np.zeros(right.shape)
        sizes = used.sum(axis=0)
        for size in np.unique(sizes):  # systems of one size are solved together
            pixels = np.flatnonzero(sizes == size)[:, None]
            members = np.nonzero(used[:, pixels[:, 0]].T)[1].reshape(-1, size)
            sides = np.ones((len(pixels), size + 1, 1))
            sides[:, :-1, 0] = right[members, pixels]
            solved = np.linalg.solve(_systems(self.gram, members), sides)
            shares[members, pixels] = solved[:, :-1, 0]
        return shares


def _toward(shares: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The shares, moved toward the target until the first of them reaches 0."""
    reach = np.divide(shares, shares - target, out=np.full(shares.shape, np.inf), where=target < 0)
    step = reach.min(axis=0)
    return np.where(reach > step, np.maximum(shares + step * (target - shares), 0), 0)


def _systems(gram: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Each subset's normal equations, bordered by the condition that its shares sum to one."""
    count, size = members.shape
    systems = np.ones((count, size + 1, size + 1))
    systems[:, :-1, :-1] = gram[members[:, :, None], members[:, None, :]] + _RIDGE * np.eye(size)
    systems[:, -1, -1] = 0
    return systems


def _tabulate(gram: np.ndarray) -> np.ndarray:
    """For each subset, numbered by its bits, the matrix that gives its best mixture."""
    count = len(gram)
    bits = (np.arange(2**count)[:, None] >> np.arange(count)) & 1
    table = np.zeros((len(bits), count, count + 1))
    for size in range(1, count + 1):
        subsets = np.flatnonzero(bits.sum(axis=1) == size)
        members = np.nonzero(bits[subsets])[1].reshape(-1, size)
        columns = np.column_stack([members, np.full(len(subsets), count)])
        inverses = np.linalg.inv(_systems(gram, members))
        table[subsets[:, None, None], members[:, :, None], columns[:, None, :]] = inverses[:, :-1]
    return table
