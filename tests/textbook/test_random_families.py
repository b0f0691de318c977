"""A few of the survey's random problems, and proof that its judge can tell a wrong answer."""

import dataclasses

import pytest

import bioecon_opt as bo
import families


@pytest.mark.parametrize("family", families.FAMILIES)
def test_a_random_problem_in_random_units_is_right(family):
    families.assert_right(families.draw(family, 0))


def test_a_small_miss_in_any_part_of_an_answer_is_a_fault():
    case = families.draw("bang_bang", 0)
    s, (switch,) = case.problem.solve(), case.switches["u"]

    def bent(name):
        return lambda t: case.exact(t) | {name: case.exact(t)[name] * (1 + 3e-5)}

    for change, words in [
        ({"value": case.value * (1 + 3e-6)}, "the value"),
        ({"switches": {"u": [switch * (1 + 3e-5)]}}, "a switch"),
        ({"switches": {"u": []}}, "u has"),
        ({"exact": bent("k")}, "k at"),
        ({"exact": bent("λ k")}, "λ k at"),
    ]:
        assert dataclasses.replace(case, **change).faults(s)[0].startswith(words)


def test_wealth_that_grows_almost_to_the_largest_number_before_discounting_overtakes_it():
    families.assert_right(families.draw("cake_and_ak", 13007))


def test_wealth_that_outgrows_all_numbers_has_a_plan_that_says_so():
    case = families.draw("cake_and_ak", 14009)
    with pytest.warns(bo.AccuracyWarning, match="floating-point"):
        assert case.problem.solve().value == pytest.approx(case.value, rel=1e-6)


@pytest.mark.parametrize("seed", [1005, 1007])
def test_a_regulator_is_accurate_in_the_far_tail(seed):
    families.assert_right(families.draw("linear_quadratic", seed))
