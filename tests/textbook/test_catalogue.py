"""The catalogue's builders state the problems that they name, with the user's own numbers."""

import inspect

import pytest

import bioecon_opt as bo
from bioecon_problems import textbook


# From closed forms, from shooting (whales, fishery, lake), and from Nordhaus's own run of DICE.
@pytest.mark.parametrize(
    ("name", "keywords", "value"),
    [
        ("ramsey", {}, 39.22581844),
        ("whales", {}, 58_255.0763),
        ("whales", {"x0": 400_000, "p": 2, "c": 80_000}, 2 * 247_173.2697),
        ("fishery", {}, 106.9059979),
        ("hotelling", {}, 487.6095348),
        ("shallow_lake", {}, -75.339890),
        ("brock_mirman", {}, -26.91732982),
        ("dice", {}, 4517.314681),
    ],
)
def test_known_values(name, keywords, value):
    s = getattr(textbook, name)(**keywords).solve()
    assert s.value == pytest.approx(value, rel=1e-6)
    assert s.check().passed
    if name == "dice":
        assert s.at("carbon_price", 1) == pytest.approx(36.72, abs=0.005)


def test_ramsey_with_logarithmic_utility_keeps_the_golden_rule():
    s = textbook.ramsey(sigma=1).solve()
    assert s.steady_state["k"] == pytest.approx((0.3 / 0.09) ** (1 / 0.7), rel=1e-6)
    assert s.costate("k", 0) * s.at("c", 0) == pytest.approx(1, rel=1e-5)


def test_reed_leaves_the_same_escapement_with_and_without_its_shock():
    best = ((1.5 / 1.05) ** 0.5 - 1) / 0.05
    assert textbook.reed(spread=0).solve().at("escapement", 0) == pytest.approx(best, rel=1e-6)
    assert 10 - textbook.reed().feedback({"y": (0, 20)}).control("h", y=10) == pytest.approx(best, rel=1e-4)
    with pytest.raises(bo.ModelError, match="spread"):
        textbook.reed(spread=2)


@pytest.mark.parametrize("name", textbook.__all__)
def test_every_keyword_reaches_the_problem(name):
    build = getattr(textbook, name)
    plain = repr(build())
    assert repr(build()) == plain
    for keyword, slot in inspect.signature(build).parameters.items():
        assert repr(build(**{keyword: 0.5 * slot.default + 0.01})) != plain, keyword
