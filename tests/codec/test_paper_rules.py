"""Sections 3.2 to 3.5 of Wu et al."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import mdcw_archive as mdcw
from mdcw_archive.codec.kernels.codewords import chooses_group_test, codeword
from tests.pictures import photo

SIZES = range(1, 9)


def falling(size):
    return list(range(size, 0, -1))


def expected_group_codeword(pattern):
    """The pattern is by falling significance degree."""
    bits = "".join(map(str, pattern))
    if sum(pattern) == 0:
        return "0"
    if sum(pattern) == 1:
        return "11" + bits[: min(bits.index("1") + 1, len(bits) - 1)]
    rising = bits[::-1]
    stops = [end for end in range(len(bits)) if rising[:end].count("0") == len(bits) - 2]
    return "10" + rising[: min(stops, default=len(bits))]


@pytest.mark.parametrize("size", SIZES)
def test_group_test_writes_the_codeword_of_every_pattern(size):
    for pattern in product((0, 1), repeat=size):
        assert codeword("group", pattern, falling(size)) == (expected_group_codeword(pattern), list(pattern))


@pytest.mark.parametrize("size", range(2, 9))
def test_codewords_for_one_significant_member_have_the_mean_length_of_eq_9(size):
    lengths = [len(codeword("group", row, falling(size))[0]) for row in np.eye(size, dtype=int)]
    assert Fraction(sum(lengths), size) == 2 + Fraction(sum(range(size)) + size - 1, size)


def test_a_perfect_order_gives_the_lengths_of_eq_17():
    assert codeword("group", [0, 0, 1, 0, 0], [1, 2, 9, 4, 5])[0] == "111"
    assert codeword("group", [1, 0, 0, 1, 0], [8, 2, 3, 9, 5])[0] == "10000"


@pytest.mark.parametrize("size", SIZES)
def test_controlled_dilation_stops_at_one_insignificant_or_two_significant(size):
    for pattern in product((0, 1), repeat=size):
        coded = pattern[: 2 if pattern[0] else 1]
        known = [*coded, *[None] * (size - len(coded))]
        assert codeword("controlled", pattern, falling(size)) == ("".join(map(str, coded)), known)


def test_controlled_dilation_starts_at_the_highest_degree_and_keeps_the_order_of_ties():
    assert codeword("controlled", [0, 0, 1, 1], [1, 5, 7, 5]) == ("10", [None, False, True, None])


@pytest.mark.parametrize("size", SIZES)
def test_group_test_is_chosen_exactly_when_eq_16_holds(size):
    threshold = Fraction(4 * size, 3 * size**2 + size + 2)
    total = 3 * size**2 + size + 2
    for none, one in product(range(total + 1), repeat=2):
        if none + one <= total:
            expected = Fraction(min(none, one), total) > threshold
            assert chooses_group_test(size, none, one, total - none - one) == expected
    assert not chooses_group_test(size, 0, 0, 0)


def test_weights_follow_the_direction_of_each_bands_edges():
    hl, lh, _ = mdcw.inspect(mdcw.encode(photo(), bpp=1, coder="paper")).weights
    above, left = 2, 5
    assert hl[above] > hl[left] and lh[left] > lh[above]
