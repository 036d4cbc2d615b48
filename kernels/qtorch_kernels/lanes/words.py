"""Arithmetic on 32-bit words that ride in 64-bit lanes, whose upper halves are ignored."""

from .values import Word


def wide_product(left: Word, right: Word | int) -> tuple[Word, Word]:
    """The upper and lower words of the product."""


def mixed(a: Word, b: Word, c: Word | int) -> Word:
    """The exclusive or of all three."""
