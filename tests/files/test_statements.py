"""A statement survives JSON, and its fingerprint follows its mathematics alone."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
import sympy

import bioecon_opt as bo
import reference
from bioecon_opt._files import expressions
from bioecon_opt._files.statements import decode, encode, fingerprint
from bioecon_opt._statement.model import Model


def everything(law=None):
    m = bo.Problem("all <of> it", time="discrete", horizon=bo.Free(2, 9), discount=0.1 + 0.2)
    r = m.parameter("r", [0.1, 1 / 3, 2], over=["rhino", 7, ("a", 1.5)], unit="1/year", description="growth")
    x = m.state("x", r[7] * 2, lower=0, upper=5 + m.t, over=["north", "south"], final={"south": 1})
    u = m.control("u", lower=-sympy.pi, upper=x["north"])
    price = m.series("price", {0: 1, 2.5: 3}, interpolation="step")
    z = m.shock("z", law or scipy.stats.lognorm(0.2, scale=3))
    w = m.shock("w", {0.5: 0.1, 1: 0.7, 2: 0.2})
    m.next(x, {"north": x["north"] * z - u, "south": bo.sqrt(x["south"]) * w + r["rhino"]})
    cases = bo.Piecewise((1, (m.t > 1) & ~((m.t > 2) & (m.t < 4)) | bo.Eq(m.t, 0)), (sympy.E, True))
    m.output("gain", cases * bo.Max(price, 2, m.t) + sympy.Float("0.1", 30) * sympy.Heaviside(m.t - 1))
    m.constraint(u <= 3 * x["south"], "cap")
    m.final_constraint(bo.Eq(x["north"], 2))
    m.budget(u**2, r[7], discounted=True, name="purse")
    m.minimize(sympy.erf(u) - sympy.LambertW(price) * m.discount, final=-x["north"])
    return m


def through_json(draft):
    return decode(json.loads(json.dumps(encode(draft), allow_nan=False)))


def owned_by(value, owner):
    """`value` with its symbols moved to another problem."""
    return value.xreplace({s: type(s)(s.name, owner) for s in value.free_symbols})


@pytest.mark.parametrize("build", [everything, reference.dice, reference.goddard, reference.melstrom])
def test_statements_survive(build):
    draft = build()._draft
    twin = through_json(draft)
    assert encode(twin) == encode(draft)
    assert fingerprint(twin) == fingerprint(draft)
    first, second = Model(draft), Model(twin)
    assert [c.name for c in first.constraints] == [c.name for c in second.constraints]
    assert owned_by(first.flow, twin.owner) == second.flow
    if not first.shocks:
        x, u = np.full(len(first.x), 2.0), np.full(len(first.u), 0.5)
        found = [m.function(m.expressions)(3.0, x, u, m.bind().p) for m in (first, second)]
        assert np.isfinite(found[0]).all()
        np.testing.assert_array_equal(*found)


def test_every_part_survives():
    draft = everything()._draft
    twin = through_json(draft)
    # A new part of a statement needs a place in the format.
    assert set(vars(draft)) == {
        *("name", "discrete", "horizon", "owner", "t", "discount", "items", "families", "outputs"),
        *("dynamics", "constraints", "final_constraints", "budgets", "objective"),
    }
    assert list(twin.families["r"]) == ["rhino", 7, ("a", 1.5)]
    assert (twin.items["r[7]"].value, twin.items["r[7]"].unit) == (1 / 3, "1/year")
    assert (twin.horizon, twin.discount.value) == (bo.Free(2, 9), 0.1 + 0.2)
    assert twin.items["price"].at(2) == 1
    assert twin.items["z"].distribution.median() == pytest.approx(3)
    assert twin.items["w"].distribution == draft.items["w"].distribution
    assert twin.outputs["gain"] == owned_by(draft.outputs["gain"], twin.owner)
    assert twin.budgets[0].discounted


@pytest.mark.parametrize("name", f"{expressions._ELEMENTARY} {expressions._SPECIAL}".split())
def test_every_listed_function_survives(name):
    symbols = {letter: sympy.Symbol(letter) for letter in "abcd"}
    kind, a = getattr(sympy, name), symbols["a"]
    if name == "Piecewise":
        expr = kind((a, a > 1), (2, True))
    else:
        counts = getattr(kind, "nargs", None)
        count = min(counts) if isinstance(counts, sympy.FiniteSet) else 2
        expr = kind(*list(symbols.values())[:count])
    assert expressions.from_tree(json.loads(json.dumps(expressions.to_tree(expr))), symbols) == expr


def test_fingerprints_ignore_what_does_not_change_the_answer():
    def build(order, name, law):
        m = bo.Problem(name, time="discrete")
        made = {key: m.parameter(key, ord(key), unit=name) for key in order}
        m.shock("z", law)
        m.maximize(sympy.Add(*made.values(), evaluate=False))
        return fingerprint(m._draft)

    assert build("ab", "one", scipy.stats.norm(0, 2)) == build("ba", "two", scipy.stats.norm(scale=2.0))


def test_fingerprints_are_the_same_in_another_process():
    code = "import reference as r, bioecon_opt._files.statements as s; print(s.fingerprint(r.dice()._draft))"
    env = os.environ | {"PYTHONHASHSEED": "7", "PYTHONPATH": str(Path(reference.__file__).parent)}
    other = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True, check=True)
    assert other.stdout.strip() == fingerprint(reference.dice()._draft)


def test_fingerprints_notice_each_change():
    changes = [
        lambda m: None,
        lambda m: m.maximize(m._draft.objective[1], m._draft.objective[2]),
        lambda m: m.next("x[north]", m["u"] - m["z"]),
        lambda m: m.next("x[north]", m["z"] - m["u"]),
        lambda m: m.constraint(m["u"] <= 1, "c"),
        lambda m: m.constraint(m["u"] <= 1 + 1e-15, "c"),
        lambda m: m.constraint(bo.Eq(m["u"], 1), "c"),
        lambda m: m.budget(m["u"], 1),
        lambda m: m.budget(m["u"], 1, discounted=True),
        lambda m: m.parameter("p", 1),
        lambda m: m.parameter("p", 2),
        lambda m: m.series("s", {0: 1, 1: 2}),
        lambda m: m.series("s", {0: 1, 1: 3}),
        lambda m: m.output("o", sympy.mathieuc(1, 2, m.t)),
        lambda m: m.shock("e", scipy.stats.norm(0, 1)),
        lambda m: m.shock("e", scipy.stats.norm(0, 2)),
        lambda m: m.shock("e", scipy.stats.poisson(2)),
        lambda m: m.shock("e", {0: 0.5, 1: 0.5}),
        lambda m: m.shock("e", scipy.stats.rv_histogram(([1, 2], [0, 1, 2]))()),
        lambda m: m.shock("e", scipy.stats.rv_histogram(([1, 3], [0, 1, 2]))()),
    ]
    base, prints = everything(), set()
    for change in changes:
        change(m := base.copy())
        prints.add(fingerprint(m._draft))
    assert len(prints) == len(changes)


def nested(depth):
    tree = "t"
    for _ in range(depth):
        tree = ["sin", tree]
    return tree


@pytest.mark.parametrize(
    "tree",
    [
        "undeclared",
        "1 + 1",
        ["sympify", "t"],
        ["Add", "t", None],
        ["Add", "t", [">", "t", 1]],
        ["Pow", "t"],
        ["ratio", 1, 0],
        ["Pow", 9, ["Pow", 9, ["Pow", 9, 9]]],
        ["factorial", 10**12],
        ["exp", ["exp", ["exp", 100]]],
        ["binary", 1, 10**12, 53],
        ["<", "t", 1],
        {"t": 1},
        nested(300),
    ],
)
def test_faulty_formulas_are_damage(tree):
    data = encode(reference.whales()._draft)
    data["objective"]["flow"] = tree
    with pytest.raises(bo.ModelError, match="is damaged"):
        decode(data)


def test_what_cannot_be_stored_is_refused_when_saving():
    m = reference.whales()
    m.output("o", sympy.mathieuc(1, 2, m.t))
    with pytest.raises(bo.ModelError, match="cannot hold the function mathieuc"):
        encode(m._draft)
    m._draft.outputs["o"] = m["x"] ** (10**7)
    with pytest.raises(bo.ModelError, match="cannot hold"):
        encode(m._draft)
