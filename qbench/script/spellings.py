"""The errors that a cutoff leaves in the last entries of a polynomial, for the usual ways to write one.

A product of truncated operators passes through levels above both of its ends, as a a† does, and loses those that the
cutoff lacks. The entries that it gets wrong are then predicted by its weights. A reading may correct the user's last
entries only if they match such a prediction, since any other difference is a term of its own.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from qbench.aliases import Array
from qbench.model.reading import SHOWS_ITS_FORM
from qbench.model.terms import Monomial

Word = tuple[int, ...]
"""A product of a† and a, as +1 and −1, in the order in which they act."""
_LONGEST_SINGLE_WORD = 4  # longer products are written as powers
_MARGIN = 10  # on the rounding of an entry, since the prediction is made from fitted weights


def monomials(step: int, count: int) -> list[Monomial]:
    """The lowest ones on the diagonal that adds `step` quanta."""
    return [Monomial(pairs + max(step, 0), pairs + max(-step, 0)) for pairs in range(count)]


@lru_cache(maxsize=256)
def columns(step: int, count: int, cutoff: int) -> Array:
    """Their entries on that diagonal, as [entry, monomial]."""
    return np.transpose([monomial.diagonals(cutoff)[step] for monomial in monomials(step, count)])


class Spelling(NamedTuple):
    """One way to write the highest monomial of a diagonal, which brings lower ones with it."""

    weights: Array
    """Of the monomials, the lowest first. The last is 1."""
    deficit: Array
    """What the cutoff takes from each entry."""


def _entries(word: Word, step: int, length: int, cutoff: float) -> Array:
    level = np.arange(length) + max(-step, 0)
    squares = np.ones(length)
    for move in word:
        upper = np.maximum(level, level + move)
        squares *= np.maximum(upper, 0) * (upper < cutoff)
        level = level + move
    return np.sqrt(squares)


def _mean_of(words: Sequence[Word], step: int, cutoff: int, weights: Sequence[float] | None = None) -> Spelling:
    length = cutoff - abs(step)
    count = (len(words[0]) - abs(step)) // 2 + 1
    true, truncated = (
        np.average([_entries(word, step, length, top) for word in words], 0, weights) for top in (math.inf, cutoff)
    )
    return Spelling(np.linalg.solve(columns(step, count, cutoff)[:count], true[:count]), true - truncated)


@lru_cache(maxsize=256)
def _spellings(step: int, order: int, cutoff: int) -> list[Spelling]:
    """First the symmetric one, which any sum of powers of quadratures has. Then (x² + p²)ᵏ, and single products.

    Where the cutoff leaves no room for a coincidence, also sums of two products, and products of x and p.
    """
    places = combinations(range(order), (order + step) // 2)
    words = [tuple(1 if place in raisings else -1 for place in range(order)) for raisings in places]
    groups = [words]
    if not step:
        groups.append([sum(pairs, ()) for pairs in product([(1, -1), (-1, 1)], repeat=order // 2)])
        groups.append([(1, -1) * (order // 2)])
    groups += [[word] for word in (words if order <= _LONGEST_SINGLE_WORD else words[:1])]
    found = [_mean_of(group, step, cutoff) for group in groups]
    if order <= _LONGEST_SINGLE_WORD and cutoff >= SHOWS_ITS_FORM:
        found += [_mean_of(pair, step, cutoff) for pair in combinations(words, 2)]
        found += [_mean_of(words, step, cutoff, signs) for signs in _in_two_momenta(words) if sum(signs)]
    return found


def _in_two_momenta(words: Sequence[Word]) -> set[tuple[int, ...]]:
    """The weights of the words in a product of x with two factors p, such as x p² x, plus its adjoint."""
    pairs = combinations(range(len(words[0])), 2)
    return {tuple(word[i] * word[j] + word[~i] * word[~j] for word in words) for i, j in pairs}


class Context(NamedTuple):
    """What the rest of an operator says about the spelling of one diagonal."""

    outermost: dict[int, complex]
    """For each step k of the diagonals further out, the weight of a†ᵏ or aᵏ that no higher power has brought."""
    frequencies: Array
    """The weights of a†a that the operator has on any level, and their mean."""
    constants: Array
    """The same for the weights of 1."""
    any_square: float = 0.0
    """The weight of X² that is believed without proof. Beside a² and a†², only the last entry shows it."""


def _symmetric_weights(step: int, order: int, weights: Array, context: Context) -> Iterator[complex]:
    """Those that the symmetric spelling may have, if it is only a part of the highest monomial's weight.

    A power of one quadrature, (u a + v a†)ᵏ, shows its uᵏ and vᵏ on the outermost diagonals. For k = 2, the sum may
    also hold ω a a† or ω(x² + p²)/2, with an ω that is the same on every level.
    """
    lowering, raising = (complex(context.outermost.get(sign * order, 0)) for sign in (-1, 1))
    raisings = (order + step) // 2
    principal = math.comb(order, raisings) * raising ** (raisings / order) * lowering ** (1 - raisings / order)
    powers = principal * np.exp(2j * np.pi * np.arange(order) / order)
    yield from powers.tolist()
    if order == 2:
        frequencies = np.r_[weights[1], context.frequencies]
        yield from np.add.outer(np.r_[frequencies, 2 * frequencies], np.r_[0, powers]).ravel().tolist()
        yield from (2 * np.r_[weights[0], context.constants]).tolist()


def lowest_weight_as_spelled(
    step: int, weights: Array, deficit: Array, tolerance: Array, context: Context
) -> complex | None:
    """Whether usual spellings of these monomials lack just this `deficit` in the diagonal's last entries.

    The search takes the highest monomial first, since only that can spoil the deepest of those entries. It returns the
    weight of the lowest monomial that is left when the spellings are taken away, or None if no spelling fits.
    """
    is_wrong = np.abs(deficit) > _MARGIN * tolerance
    if not is_wrong.any():
        return complex(weights[0])
    depth = len(weights) - 1
    if is_wrong[: len(deficit) - depth].any():
        return None
    order = abs(step) + 2 * depth
    spellings = _spellings(step, order, len(deficit) + abs(step))
    options = [(0j, spellings[0]), *((weights[-1], spelling) for spelling in spellings)]
    options += [(weight, spellings[0]) for weight in _symmetric_weights(step, order, weights, context)]
    if (step, order) == (0, 2) and abs(free := deficit[-1] / spellings[0].deficit[-1]) <= context.any_square:
        options.append((free, spellings[0]))
    for weight, spelling in options:
        if abs(deficit[-depth] - weight * spelling.deficit[-depth]) <= _MARGIN * tolerance[-depth]:
            lower = (weights - weight * spelling.weights)[:-1]
            found = lowest_weight_as_spelled(step, lower, deficit - weight * spelling.deficit, tolerance, context)
            if found is not None:
                return found
    return None
