import numpy as np

from loopforest.engine.sampling.choices import Adjacency, EdgeChoices


def test_only_the_edges_of_visited_traits_are_weighed_and_only_once():
    ends = np.array([2, 0, 2, 1, 2, 0, 2, 2], dtype=np.int32)
    log_weights = np.array([-np.inf, 0, np.log(3), 0, -np.inf, 0, 0, -np.inf]) - 5000
    weighed = []

    def weigh(edges):
        weighed.extend(edges.ravel().tolist())
        return log_weights[edges]

    choices, random = EdgeChoices(Adjacency(3, ends), weigh), np.random.default_rng(0)
    edges = np.concatenate([choices.draw(np.full(5000, 2), random) for _ in range(2)])
    assert weighed == [0, 2, 4, 6, 7]
    assert set(edges.tolist()) == {2, 6}
    assert abs((edges == 2).mean() - 0.75) < 0.02
