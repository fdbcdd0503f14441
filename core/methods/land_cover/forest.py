"""Extremely randomised trees (Geurts, Ernst and Wehenkel, 2006), on features of one byte.

At each node, sqrt(features) tests `feature > threshold` are drawn, each threshold evenly between
the node's lowest and highest value. The one that leaves the purest sides is kept, by Gini:

    purity = sum over both sides of (sum over classes of count^2) / (the side's size)

Features are (feature, pixel), and the result is (class, pixel): how many trees vote for each class.
All trees grow and vote together, a level at a time. Votes are whole numbers, so they do not
depend on which pixels share a batch.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_MOST_TESTS_DRAWN = 32
# So many of a node's samples are enough to choose its test by.
_SAMPLES_PER_CHOICE = 128
_TESTS_IN_CACHE = 64


@dataclass(frozen=True, eq=False)
class _Level:
    """The tests at one depth of all trees.

    An outcome is either a class, or the number of classes plus the index of a test one level down.
    """

    #: (test,): the feature that each test looks at, and what it compares that with.
    features: np.ndarray
    thresholds: np.ndarray
    #: (test, 2): where a value at most the threshold leads, and where a higher one does.
    outcomes: np.ndarray

    def class_bits(self, features: np.ndarray, outcome_bits: np.ndarray) -> Iterator[np.ndarray]:
        """The class that each test leads each pixel to, given that of each of its outcomes.

        Both are (test or outcome, binary digit, byte of eight pixels). A few tests come at a time.
        """
        for start in range(0, len(self.features), _TESTS_IN_CACHE):
            tests = slice(start, start + _TESTS_IN_CACHE)
            is_higher = features.take(self.features[tests], axis=0) > self.thresholds[tests, None]
            lower, higher = outcome_bits.take(self.outcomes[tests].T, axis=0)
            # lower ^ ((lower ^ higher) & is_higher) is `higher` where is_higher, else `lower`.
            higher ^= lower
            higher &= np.packbits(is_higher, axis=1, bitorder="little")[:, None]
            yield lower ^ higher


@dataclass(frozen=True, eq=False)
class Trees:
    """`roots` holds each tree's first outcome, and `levels` the tests from the roots down.

    >>> features, classes = np.array([[10, 20, 200, 210]], np.uint8), np.array([0, 0, 1, 1])
    >>> drawn = np.tile(np.arange(4), (3, 1))
    >>> trees = Trees.grow(features, classes, 2, drawn, 2, np.random.default_rng(0))
    >>> trees.votes(np.array([[0, 255]], np.uint8)).tolist()
    [[3, 0], [0, 3]]
    """

    class_count: int
    roots: np.ndarray
    levels: list[_Level]

    @classmethod
    def grow(
        cls,
        features: np.ndarray,
        classes: np.ndarray,
        class_count: int,
        drawn: np.ndarray,
        smallest_split: int,
        generator: np.random.Generator,
    ) -> Trees:
        """Trees that learn the (sample,) `classes` from (feature, sample) bytes.

        `drawn` is (tree, n): the samples that each learns from. A node with fewer samples than
        `smallest_split` is a leaf.
        """
        # The samples that reach this level, and the node of each. They are sorted by node.
        samples = generator.permuted(drawn, axis=1).ravel()
        nodes = np.repeat(np.arange(len(drawn)), drawn.shape[1])
        node_count = len(drawn)
        tests, outcomes = [], []
        while node_count:
            counts = _tally(nodes * class_count + classes[samples], node_count, class_count)
            sizes = counts.sum(axis=1)
            is_mixed = counts.max(axis=1) < sizes
            may_split = is_mixed & (sizes >= smallest_split)

            # Those nodes each choose a test by their first samples.
            place_in_node = np.arange(len(nodes)) - _starts(sizes)[nodes]
            is_used = may_split[nodes] & (place_in_node < _SAMPLES_PER_CHOICE)
            used = samples[is_used]
            cells = _index_among(may_split)[nodes[is_used]] * class_count + classes[used]
            used_counts = _tally(cells, may_split.sum(), class_count)
            tested, thresholds, has_test = _best_tests(
                features, used, cells, used_counts, generator
            )
            tested, thresholds = tested[has_test], thresholds[has_test]
            tests.append((tested, thresholds))

            # The nodes that have no test are leaves.
            is_split = may_split.copy()
            is_split[may_split] = has_test
            test_of_node = _index_among(is_split)
            # Ties would otherwise always go to the first class.
            majority = (counts + generator.random(counts.shape)).argmax(axis=1)
            outcomes.append(np.where(is_split, class_count + test_of_node, majority))

            # Test n hands its samples down to the nodes 2n and 2n + 1.
            goes_on = is_split[nodes]
            samples = samples[goes_on]
            test_of_sample = test_of_node[nodes[goes_on]]
            is_higher = features[tested[test_of_sample], samples] > thresholds[test_of_sample]
            nodes = 2 * test_of_sample + is_higher
            order = np.argsort(nodes, kind="stable")
            samples, nodes = samples[order], nodes[order]
            node_count = 2 * len(tested)
        levels = [
            _Level(tested, thresholds, outcomes=children.reshape(-1, 2))
            for (tested, thresholds), children in zip(tests, outcomes[1:])
        ]
        return cls(class_count, roots=outcomes[0], levels=levels)._pruned()

    def _pruned(self) -> Trees:
        """The same trees without the tests that lead to the same class either way."""
        leaves = np.arange(self.class_count)
        renumbered = leaves  # what each outcome of the level at hand has become
        levels = []
        for level in reversed(self.levels):
            outcomes = renumbered[level.outcomes]
            is_kept = outcomes[:, 0] != outcomes[:, 1]
            kept = _Level(level.features[is_kept], level.thresholds[is_kept], outcomes[is_kept])
            levels.append(kept)
            tests = np.where(is_kept, self.class_count + _index_among(is_kept), outcomes[:, 0])
            renumbered = np.concatenate([leaves, tests])
        return Trees(self.class_count, roots=renumbered[self.roots], levels=levels[::-1])

    def votes(self, features: np.ndarray) -> np.ndarray:
        """How many trees vote for each (class, pixel), from (feature, pixel) bytes.

        Following each pixel down each tree is slow in NumPy. So every test is made on all pixels,
        and the classes are handed up from the leaves as binary digits, eight pixels to a byte.
        """
        pixel_count = features.shape[1]
        digit_count = math.ceil(math.log2(self.class_count))
        leaf_bits = _leaf_bits(self.class_count, digit_count, pixel_count)
        outcome_bits = leaf_bits
        for level in reversed(self.levels):
            outcome_bits = np.concatenate([leaf_bits, *level.class_bits(features, outcome_bits)])
        root_bits = outcome_bits[self.roots]
        digits = np.unpackbits(root_bits, axis=2, count=pixel_count, bitorder="little")
        voted = np.zeros((len(self.roots), pixel_count), np.uint8)  # each tree's class
        for digit in range(digit_count):
            voted += digits[:, digit] * np.uint8(2**digit)
        classes = range(self.class_count)
        return np.array([(voted == one).sum(axis=0, dtype=np.int16) for one in classes])


def _leaf_bits(class_count: int, digit_count: int, pixel_count: int) -> np.ndarray:
    """(class, binary digit, byte of eight pixels): a leaf gives its class to every pixel."""
    digits = (np.arange(class_count)[:, None] >> np.arange(digit_count)) & 1
    eight_pixels = 0b11111111 * digits.astype(np.uint8)
    return np.repeat(eight_pixels[..., None], math.ceil(pixel_count / 8), axis=2)


def _tally(cells: np.ndarray, node_count: int, class_count: int) -> np.ndarray:
    """(node, class) counts of the samples, from each one's node * class_count + class."""
    counts = np.bincount(cells, minlength=node_count * class_count)
    return counts.reshape(node_count, class_count)


def _starts(sizes: np.ndarray) -> np.ndarray:
    """Where each of the consecutive runs of these sizes starts."""
    return np.cumsum(sizes) - sizes


def _index_among(is_chosen: np.ndarray) -> np.ndarray:
    """For each chosen element, its index among the chosen ones."""
    return np.cumsum(is_chosen) - 1


def _best_tests(
    features: np.ndarray,
    samples: np.ndarray,
    cells: np.ndarray,
    counts: np.ndarray,
    generator: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each node's best feature and threshold, and whether any test that was drawn splits it.

    The samples are in runs, one for each row of the (node, class) `counts`. `cells` are their
    flat indices in it.
    """
    feature_count, sample_count = features.shape
    node_count = len(counts)
    best_features = np.zeros(node_count, np.intp)
    best_thresholds = np.zeros(node_count, np.uint8)
    best_purity = np.zeros(node_count)
    sizes = counts.sum(axis=1)
    starts = _starts(sizes)
    draw_count = min(math.ceil(math.sqrt(feature_count)), _MOST_TESTS_DRAWN)
    for _ in range(draw_count):
        drawn = generator.integers(feature_count, size=node_count)
        # This is features[the node's drawn feature, sample], by flat indices for speed.
        values = features.take(np.repeat(drawn * sample_count, sizes) + samples)
        lowest = np.minimum.reduceat(values, starts)
        highest = np.maximum.reduceat(values, starts)
        thresholds = (lowest + generator.random(node_count) * (highest - lowest)).astype(np.uint8)
        is_higher = values > np.repeat(thresholds, sizes)
        higher_counts = np.bincount(cells, weights=is_higher, minlength=counts.size)
        higher_counts = higher_counts.reshape(counts.shape)
        purity = _purity(higher_counts) + _purity(counts - higher_counts)
        is_better = (highest > lowest) & (purity > best_purity)
        best_features[is_better] = drawn[is_better]
        best_thresholds[is_better] = thresholds[is_better]
        best_purity[is_better] = purity[is_better]
    return best_features, best_thresholds, best_purity > 0


def _purity(counts: np.ndarray) -> np.ndarray:
    """One side's term of each node's purity, from its (node, class) counts."""
    squares = np.einsum("nc,nc->n", counts, counts)
    sizes = np.einsum("nc->n", counts)
    return squares / np.maximum(sizes, 1)
