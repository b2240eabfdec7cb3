import random
from collections import Counter
from itertools import chain, pairwise

import numpy as np

from loopforest.engine.sampling.ragged import Ragged, offsets_of


def ragged(lists):
    return Ragged(offsets_of(np.array(list(map(len, lists)))), np.array(list(chain(*lists)), dtype=np.int32))


def lists_of(packed):
    return [tuple(packed.items[start:end].tolist()) for start, end in pairwise(packed.offsets)]


def test_equal_lists_are_counted_together_and_their_order_matters():
    rng = random.Random(0)
    lists = [tuple(rng.choices(range(3), k=rng.randrange(4))) for _ in range(500)]
    representatives, counts = ragged(lists).distinct()
    assert dict(zip(lists_of(ragged(lists).take(representatives)), counts, strict=True)) == Counter(lists)
    assert lists_of(ragged(lists).each_reversed()) == [items[::-1] for items in lists]


def test_unequal_lists_with_one_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(Ragged, "_hashes", lambda self: np.zeros(len(self), dtype=np.int64))
    representatives, counts = ragged([(1, 2), (2, 1), (1, 2)]).distinct()
    assert (representatives.tolist(), counts.tolist()) == ([0, 1, 2], [1, 1, 1])
