"""Tables keep their text as text and their numbers whole, and a failed write costs nothing."""

import csv
import os
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bioecon_opt as bo

LABELS = [
    "=1+1",
    "50% & up",
    "@SUM(A1)",
    "-x",
    "007",
    "1,250",
    " pad ",
    "'tis",
    "#N/A",
    "NA",
    "TRUE",
    "a;=1;b",
]
LABELS += ['say "no" ,', "two\nlines", "δ = 5%", "tab\there"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_tables_come_back_exactly(tmp_path, ending):
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal(len(LABELS)) * 10.0 ** rng.integers(-300, 300, len(LABELS))
    numbers[:6] = 0.1 + 0.2, 1.125, np.nan, np.inf, -np.inf, 5e-324
    frame = pd.DataFrame({"=A1": numbers, "2020": 1.125, "ok": numbers > 0}, pd.Index(LABELS, name="label"))
    path = tmp_path / f"out.{ending}"
    bo.write_table(frame, path)
    pd.testing.assert_frame_equal(bo.read_table(path), frame.reset_index(), check_exact=True)
    for column in ([1.125, 400.001], [np.nan, 2.0], ["1", "2"]):
        bo.write_table(pd.DataFrame({"x": column}), path)
        pd.testing.assert_frame_equal(bo.read_table(path), pd.DataFrame({"x": column}), check_exact=True)


@pytest.mark.filterwarnings("ignore:.*read as words")
def test_random_labels_come_back_from_csv(tmp_path):
    rng = random.Random(0)

    def word():
        return "".join(rng.choices("ab12,;|\t\n\"' .=#%é", k=rng.randrange(1, 6)))

    for _ in range(500):
        rows = rng.randrange(1, 4)
        table = {
            word(): [word() if wordy else round(rng.uniform(0, 9), 3) for _ in range(rows)]
            for wordy in rng.choices([True, False], k=rng.randrange(1, 4))
        }
        bo.write_table(pd.DataFrame(table), tmp_path / "out.csv")
        assert bo.read_table(tmp_path / "out.csv").to_dict("list") == table


def test_spreadsheets_see_no_formula(tmp_path):
    frame = pd.DataFrame({"=B1": [-1.5, 2]}, pd.Index(["=1+1", "50% & up"], name="+i"))
    bo.write_table(frame, tmp_path / "out.xlsx")
    cells = [c for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active for c in row]
    assert [c.value for c in cells] == ["+i", "=B1", "=1+1", -1.5, "50% & up", 2]
    assert "".join(c.data_type for c in cells) == "sssnsn"
    bo.write_table(frame, tmp_path / "out.csv")
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))
    assert rows == [["'+i", "'=B1"], ["'=1+1", "-1.5"], ["50% & up", "2.0"]]


def test_spreadsheets_see_no_date_in_a_label(tmp_path):
    labels = ["1-2", "2020-01", "MAR1", "Sept 2", "1/2", "1 1/2", "12:30", "3-Dec", "..", "Source: none"]
    frame = pd.DataFrame({"label": [*labels, "Marsh 1"], "day": pd.Timestamp("2020-01-31").date()})
    bo.write_table(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8") as stream:
        _, *rows = csv.reader(stream)
    assert rows == [[label, "2020-01-31"] for label in [*(f"'{label}" for label in labels), "Marsh 1"]]
    assert list(bo.read_table(tmp_path / "out.csv")["label"]) == list(frame["label"])


def test_a_full_disk_while_a_workbook_is_put_together(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(openpyxl.Workbook, "save", full)
    with pytest.raises(bo.ModelError, match=r"out\.xlsx cannot be written: No space left"):
        bo.write_table(pd.DataFrame({"x": [1]}), tmp_path / "out.xlsx")


def test_latex(tmp_path):
    frame = pd.DataFrame({"x_1": [-0.1, 2.5e-30, np.nan]}, ["50% & up", r"\input{a}", "[δ] <$1"])
    bo.write_table(frame, tmp_path / "out.tex")
    assert (tmp_path / "out.tex").read_text().splitlines() == [
        r"\begin{tabular}{lr}",
        r"\hline",
        r"index & x\_1 \\",
        r"\hline",
        r"50\% \& up & $-0.1$ \\",
        r"\textbackslash{}input\{a\} & $2.5 \times 10^{-30}$ \\",
        r"{[}$\delta${]} \textless{}\$1 &  \\",
        r"\hline",
        r"\end{tabular}",
    ]


def test_nested_indexes_and_series(tmp_path):
    index = pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["site", "t"])
    bo.write_table(pd.Series([0.5, 3], index, name="x"), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split() == ["site,t,x", "a,1,0.5", "b,2,3.0"]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.csv"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(bo.ModelError, match="No space left"):
        bo.write_table(pd.DataFrame({"x": [1]}), path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("out.xls", r"\.csv, \.xlsx or \.tex"),
        ("no/out.csv", "does not exist"),
        ("out.xlsx", "Row 2, column 1"),
    ],
)
def test_refusals(tmp_path, name, message):
    with pytest.raises(bo.ModelError, match=message):
        bo.write_table(pd.DataFrame({"x": ["bell\a"]}), tmp_path / name)
    assert not list(tmp_path.iterdir())
