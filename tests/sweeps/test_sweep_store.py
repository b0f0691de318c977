"""Finished rows outlive the sweep, and only the same sweep may use them."""

import json
import math
import shutil
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bioecon_opt as bo
from bioecon_opt._sweeps.marks import mark
from bioecon_opt._sweeps.rows import Solver

SAMPLE = Path(__file__).parent / "samples" / "cake-v1.jsonl"


@pytest.fixture
def solved(monkeypatch):
    keys, real = [], Solver.row
    monkeypatch.setattr(Solver, "row", lambda self, key: keys.append(dict(key)) or real(self, key))
    return keys


@pytest.fixture
def store(cake, tmp_path):
    bo.sweep(cake, {"x": [1, 2, 3]}, store=tmp_path / "rows.jsonl")
    return tmp_path / "rows.jsonl"


def signed(content):
    body = json.dumps(content)[:-1].encode()
    return body + b',"crc":"%08x"}\n' % zlib.crc32(body)


def test_after_ctrl_c_only_the_rest_is_done(cake, cake_value, tmp_path, solved):
    def interrupt(done, _):
        if done == 3:
            raise KeyboardInterrupt

    grid = {"x": [1, 2, 3, 4, 5]}
    with pytest.raises(KeyboardInterrupt):
        bo.sweep(cake, grid, store=tmp_path / "s", progress=interrupt)
    table = bo.sweep(cake, grid, store=tmp_path / "s")
    assert [key["x"] for key in solved] == grid["x"]
    assert table["value"].tolist() == pytest.approx(cake_value(grid["x"]))


def test_a_stored_table_is_the_same_to_the_bit(cake, tmp_path, solved):
    measures = {"word": lambda s: "inf", "huge": lambda s: math.inf, "flag": lambda s: s.value > 0}
    options = {"store": tmp_path / "s", "measures": measures, "certificates": True}
    first, second = (bo.sweep(cake, {"x": [1, -1, 9]}, **options) for _ in range(2))
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert len(solved) == 3 and second["word"][0] == "inf" and second["huge"][0] == math.inf


def test_other_scenarios_share_the_store(cake, cake_value, store, solved):
    table = bo.sweep(cake, {"x": [3, 2.5, 1]}, store=store)
    assert solved == [{"x": 2.5}] and table["value"].tolist() == pytest.approx(cake_value([3, 2.5, 1]))
    assert bo.sweep(cake, {"x": [3]}, values={"a": 2}, store=store)["value"][0] == pytest.approx(
        cake_value(3, 2)
    )


def test_timed_out_rows_are_tried_again_only_with_more_time(cake, tmp_path, solved):
    for limit, status, count in [(1e-9, "time limit", 1), (1e-9, "time limit", 1), (None, "optimal", 2)]:
        assert bo.sweep(cake, {"x": [1]}, store=tmp_path / "s", time_limit=limit)["status"][0] == status
        assert len(solved) == count


def test_a_line_cut_short_is_solved_again(cake, cake_value, store, solved):
    store.write_bytes(store.read_bytes()[:-25])
    for _ in range(2):
        assert bo.sweep(cake, {"x": [1, 2, 3]}, store=store)["value"][2] == pytest.approx(cake_value(3))
    assert solved == [{"x": 3}]


def test_another_model_or_setting_is_refused_untouched(cake, store):
    other = cake.copy()
    other.constraint(other["c"] <= 2)
    store.write_bytes(before := store.read_bytes()[:-5])
    for m, options, words in [
        (other, {}, "another model"),
        (cake, {"tolerance": 1e-8}, "made with tolerance=1e-06"),
        (cake, {"certificates": True}, "certificates=False"),
        (cake, {"measures": {"m": cake["c"]}}, "without the measure 'm'"),
    ]:
        with pytest.raises(bo.ModelError, match=words):
            bo.sweep(m, {"x": [1]}, store=store, **options)
        assert store.read_bytes() == before


def test_a_changed_measure_is_refused(cake, tmp_path):
    def run(t):
        return bo.sweep(cake, {"x": [1]}, store=tmp_path / "s", measures={"c": lambda s: s.at("c", t)})

    assert run(0)["c"][0] == run(0)["c"][0]
    with pytest.raises(bo.ModelError, match="with another measure 'c'"):
        run(1)


def test_a_mark_follows_what_a_function_reads_but_not_what_it_logs():
    def marked(source, **names):
        exec(source, names)
        return mark(names["f"])

    source = "def g(s): return prices['p'] * w[0]\ndef f(s):\n log.append(s); n[0] += 1\n return g(s) + 1"
    given = {"prices": {"p": 1}, "w": np.ones(2), "log": [], "n": [0]}
    same = marked(source, **given)
    assert marked("\n\n" + source, **given | {"log": [1], "n": [5]}) == same
    assert marked(source, **given | {"prices": {"p": 2}}) != same
    assert marked(source, **given | {"w": np.zeros(2)}) != same
    assert marked(source.replace("+ 1", "+ 2"), **given) != same
    assert marked(source.replace("*", "/"), **given) != same


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda lines: [b"x,value\n1,2\n"], "not a sweep's store"),
        (lambda lines: [b"\x80\x04\x95\xff"], "not a sweep's store"),
        (lambda lines: [lines[0][:60]], "damaged at line 1"),
        (lambda lines: [lines[0].replace(b"1e-06", b"1e-07"), *lines[1:]], "damaged at line 1"),
        (lambda lines: [b'{"format": "bioecon-opt sweep", "version": 2}\n'], "version 2, which is newer"),
        (lambda lines: [*lines[:2], lines[2].replace(b"2.0", b"4.0"), lines[3]], "line 3: its checksum"),
        (lambda lines: [lines[0], b"\0" * 99 + b"\n", lines[3]], "damaged at line 2"),
        (lambda lines: [*lines, signed({"inputs": {}, "status": "optimal"})], "damaged at line 5"),
        (lambda lines: [*lines, signed({"inputs": {}, "status": "optimal", "value": "1"})], "line 5"),
        (lambda lines: [*lines, signed({"inputs": [], "status": "invalid"})], "damaged at line 5"),
    ],
)
def test_damaged_and_newer_stores_are_refused_untouched(cake, store, change, words):
    store.write_bytes(before := b"".join(change(store.read_bytes().splitlines(keepends=True))))
    with pytest.raises(bo.ModelError, match=words):
        bo.sweep(cake, {"x": [1]}, store=store)
    assert store.read_bytes() == before


def test_a_store_needs_a_file_in_a_folder(cake, tmp_path):
    for path, words in [(tmp_path, "is a folder"), (tmp_path / "no" / "s", "does not exist")]:
        with pytest.raises(bo.ModelError, match=words):
            bo.sweep(cake, {"x": [1]}, store=path)


def test_version_1_still_opens(cake, cake_value, tmp_path, solved):
    store = shutil.copy(SAMPLE, tmp_path)
    table = bo.sweep(cake, {"x": [4, 8, -1]}, store=store, measures={"eaten": cake["c"]})
    assert not solved and table["status"].tolist() == ["optimal", "optimal", "invalid"]
    assert table["value"][:2].tolist() == pytest.approx(cake_value([4, 8]))
    weights = 1.1 ** -np.arange(4.0)
    assert table["eaten"][0] == pytest.approx(4 * (weights**2).sum() / weights.sum())
    assert all(json.loads(line) for line in SAMPLE.read_text().splitlines())
