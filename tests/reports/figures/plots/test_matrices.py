"""A projection matrix or a Markov chain is not plotted as a landscape."""

from figure_texts import readable_texts

import loopforest as lf


def test_a_life_cycle_has_its_entries_and_its_stable_shares():
    # The matrix is [[0, 4], [0.25, 0]], plus 0.5 for each stage that stays.
    model = lf.Model({"young": 0.75, "adult": 4.5}, [("young", "adult", 0.25), ("adult", "young", 4)], time="discrete")
    figure = lf.plot(lf.solve(model))
    texts = readable_texts(figure)
    assert texts >= {"young", "adult", "0.25", "4", "0.5", "80%", "20%"}
    assert any("growth factor is 1.5 per step" in text for text in texts)
    across = {text.get_text(): text.get_position()[0] for text in figure.axes[0].texts}
    assert across["80%"] == across["young"] and across["20%"] == across["adult"]


def test_a_long_chain_shows_its_stationary_distribution():
    states = [f"s{number}" for number in range(12)]
    ring = lf.Model(dict.fromkeys(states, 0), [(states[k - 1], states[k], 1) for k in range(12)])
    axes = lf.plot(lf.solve(ring)).axes[0]
    assert axes.get_xlabel() == "stationary distribution"
    assert [tick.get_text() for tick in axes.get_yticklabels()] == states
