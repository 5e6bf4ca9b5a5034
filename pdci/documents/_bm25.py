"""Ranks documents by their words, with BM25."""

import math
from collections import Counter
from collections.abc import Set
from operator import itemgetter
from sqlite3 import Connection

import numpy as np

import pdci
from pdci._base import filters
from pdci._base.types import Floats
from pdci.documents import _postings, _words
from pdci.documents._postings import LENGTH_SHIFT, LONGEST, MOST_REPEATS, NUMBER_SHIFT
from pdci.documents._rows import Numbers

_SATURATION, _LENGTH_WEIGHT = 1.2, 0.75  # BM25's usual k1 and b
_LEAST_WEIGHT = 1e-6  # of a word that half of the texts have, or more
_COMMON_SHARE = 0.1  # of the texts; in WordNet's definitions, words such as "to" and "or" pass it
_PART_WEIGHT = 1e-3  # so that a code outweighs its parts, even in a text 30 times the usual length
_RESCORED = 100  # more than k; common words seldom lift a document further


def best(
    connection: Connection, keywords: str, k: int, allowed: pdci.Filter | None, *, is_alone: bool
) -> dict[int, float]:
    """Give the BM25 scores of the k best documents, best first.

    A common word adds to the scores of the documents that other words find. It finds documents
    only if no other word does, and the search has no vector.
    """
    words, codes = _words.split(keywords, is_query=True)
    texts, total = _postings.totals(connection)
    rows = sorted(_postings.places_of(connection, list({*words, *codes})), key=itemgetter(2))
    holders: Counter[str] = Counter()
    for word, count, _ in rows:
        holders[word] += count
    weights = {word: _weight(count, texts) for word, count in holders.items()}
    parts = Counter(part for code in codes.keys() & holders for part in codes[code])
    for part in parts.keys() & holders:
        if parts[part] >= words.count(part):  # it is not also asked for by itself
            weights[part] *= _PART_WEIGHT

    def gains(postings: Numbers) -> Floats:
        repeats = postings & MOST_REPEATS
        lengths = postings >> LENGTH_SHIFT & LONGEST
        damping = _SATURATION * (1 - _LENGTH_WEIGHT + lengths * (_LENGTH_WEIGHT * texts / total))
        gained: Floats = (_SATURATION + 1) * repeats / (repeats + damping)
        return gained

    def found_by(some: Set[str]) -> tuple[Numbers, Floats]:
        own = [row for row in rows if row[0] in some]
        if not own:
            return np.empty(0, np.int64), np.empty(0)
        names, counts, places = zip(*own, strict=True)
        postings = _postings.at(connection, places)
        weighted = np.repeat([weights[word] for word in names], counts) * gains(postings)
        order = postings.argsort(kind="stable")  # which merges the rows' runs
        numbers = postings[order] >> NUMBER_SHIFT
        starts = np.flatnonzero(np.diff(numbers, prepend=-1))
        scores = np.add.reduceat(weighted[order], starts)
        return _highest(numbers[starts], scores, k + _RESCORED, allowed)

    # The root keeps chance from making a word common among a few texts.
    most = _COMMON_SHARE * texts + math.sqrt(texts)
    common = {word for word in holders if holders[word] > most}
    numbers, scores = found_by(holders.keys() - common)
    if is_alone and not len(numbers):
        numbers, scores = found_by(common)
    else:
        for word in sorted(word for word in common if weights[word] > _LEAST_WEIGHT):
            postings = _postings.at(connection, [row[2] for row in rows if row[0] == word])
            postings = postings.take(postings.searchsorted(numbers << NUMBER_SHIFT), mode="clip")
            scores += weights[word] * gains(postings) * (postings >> NUMBER_SHIFT == numbers)
    numbers, scores = _highest(numbers, scores, k, None)
    return dict(zip(numbers.tolist(), scores.tolist(), strict=True))


def _weight(holders: int, texts: int) -> float:
    return max(math.log((texts - holders + 0.5) / (holders + 0.5)), _LEAST_WEIGHT)


def _highest(
    numbers: Numbers, scores: Floats, k: int, allowed: pdci.Filter | None
) -> tuple[Numbers, Floats]:
    """Of equal scores, the earlier document's comes first."""
    wanted = k
    while True:
        least = np.partition(scores, -wanted)[-wanted] if wanted < len(scores) else 0
        places = np.flatnonzero(scores >= least)
        if allowed is not None:  # most filters need only be asked about the best few
            places = places[filters.holds(allowed, numbers[places])]
        if len(places) >= k or wanted >= len(scores):
            places = places[np.lexsort((numbers[places], -scores[places]))[:k]]
            return numbers[places], scores[places]
        wanted *= 2 * k // (len(places) + 1) + 1
