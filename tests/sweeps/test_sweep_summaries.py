"""Plots and quantiles, on tables made by hand."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bioecon_opt as bo


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def table():
    rows = [(r, x, r * x, "optimal", "upper" if x > 2 * r else "lower") for r in (1, 2) for x in (5, 1, 3)]
    rows[-1] = (2, 3, np.nan, "infeasible", np.nan)
    return pd.DataFrame(rows, columns=["$r$", "x", "value", "status", "arcs(h)"])


def legend(ax):
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_line_for_each_value_of_the_other_input(table, ax):
    assert bo.plot_sweep(table, ax=ax) is ax
    one, two, failed = ax.lines
    assert one.get_xydata().tolist() == [[1, 1], [3, 3], [5, 5]] and one.get_linestyle() == "-"
    assert two.get_ydata() == pytest.approx([2, np.nan, 10], nan_ok=True)
    assert failed.get_xdata().tolist() == [3]
    assert legend(ax) == [r"\$r\$ = 1", r"\$r\$ = 2", "failed"]


def test_random_draws_are_not_joined(ax):
    draws = pd.DataFrame(np.random.default_rng(0).random((20, 3)), columns=["a", "b", "value"])
    draws["status"] = "optimal"
    assert [line.get_linestyle() for line in bo.plot_sweep(draws, "a", ax=ax).lines] == ["None"]
    dots = bo.regime_map(draws, of="value", ax=ax).collections[0]
    assert dots.get_array().tolist() == draws["value"].tolist()


def test_a_regime_map_colours_each_cell(table, ax):
    regimes, failed = bo.regime_map(table, "x", ax=ax).collections
    assert regimes.get_array().tolist() == [[0, 1, 1], [0, None, 1]]
    assert failed.get_array().tolist() == [[None, None, None], [None, 0, None]]
    assert legend(ax) == ["lower", "upper", "failed"]


def test_a_regime_of_ones_own(table, ax):
    bo.regime_map(table.iloc[::-1], "x", "$r$", of=table["value"] > 4, ax=ax)
    assert ax.collections[0].get_array().tolist() == [[0, 0, 1], [0, None, 1]]


def test_faults(table, ax):
    third = pd.concat([table, table.assign(**{"arcs(h)": "singular"})], keys=[1, 2], names=["c"]).reset_index(
        0
    )
    for call, words in [
        (lambda: bo.regime_map(third, ax=ax), "needs two inputs"),
        (lambda: bo.regime_map(third, "x", "$r$", ax=ax), "Select the rows"),
        (lambda: bo.regime_map(table, of=[1], ax=ax), "one entry for each"),
        (lambda: bo.plot_sweep(table, "x", "valeu", ax=ax), "Did you mean 'value'"),
        (lambda: bo.plot_sweep(table, "x", "arcs(h)", ax=ax), "holds words"),
        (lambda: bo.quantiles(table, q=[5, 95]), "from 0 to 1"),
        (lambda: bo.quantiles({"value": [1]}), "bo.sweep returns"),
    ]:
        with pytest.raises(bo.ModelError, match=words):
            call()


def test_quantiles_count_what_is_missing(table):
    with pytest.warns(UserWarning, match="1 of 6 scenarios failed"):
        whole, parts = bo.quantiles(table), bo.quantiles(table, "value", 0.5, by="$r$")
    assert whole.index.tolist() == ["value"]
    assert whole.loc["value", ["mean", "25%", "50%", "count", "missing"]].tolist() == [4.2, 2, 3, 5, 1]
    assert parts["50%"].to_dict() == {(1, "value"): 3, (2, "value"): 6}
