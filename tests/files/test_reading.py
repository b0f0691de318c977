"""Files as people save them give the clean file's result, or say where and why not."""

import datetime
import math
import random
import re
import warnings
import zipfile

import openpyxl
import pytest

import bioecon_opt as bo
import reference

pytestmark = pytest.mark.filterwarnings("error")
CLEAN = {"r": [0.08, 0.125], "K": [400_000.0, 1250.5]}
PLAIN = "r,K\n0.08,400000\n0.125,1250.5\n"


@pytest.fixture
def file(tmp_path):
    def write(content, name="data.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.fixture
def book(tmp_path):
    def write(rows=None, patch=None, **sheets):
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for title, content in (sheets or {"Sheet": rows}).items():
            page = workbook.create_sheet(title)
            for row in content:
                page.append(row)
        path = tmp_path / "data.xlsx"
        workbook.save(path)
        if patch:
            with zipfile.ZipFile(path) as archive:
                parts = {name: archive.read(name).decode() for name in archive.namelist()}
            with zipfile.ZipFile(path, "w") as archive:
                for name, text in parts.items():
                    archive.writestr(name, patch(text))
        return path

    return write


SAME = [
    *(PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    PLAIN.replace("\n", "\r"),
    PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    PLAIN.replace("\n", "\t\n"),
    "r;K\n0,08;400.000\n0,125;1.250,5\n",
    "sep=;\nr;K\n8 %;400 000\n12,5 %;1\u202f250,50\n",
    "r;K\n8%;400.000 €\n12,5%;1.250,50 €\n".encode("cp1252"),
    'r,K\n8%,"$400,000"\n12.5%,"US$ 1,250.50"\n',
    'r,K\n"0,08","4,00,000.0"\n"0,125",1\'250.5\n',
    ' r , "K" \n 8E-02 , "400000" \n+.125,\xa01250.5\u200b\n',
    "Whales, 2024 survey\n\n" + PLAIN,
    "Whales,,\n,,\n,r,K\n,0.08,400000\n,,\n,0.125,1250.5\n,,\n",
    "Whales, north and south\nr;K\n0,08;400000\n0,125;1250,5",
    "# made by hand, twice\n" + PLAIN,
    "K\n" + PLAIN,
]


@pytest.mark.parametrize("columns", [None, ["r", "K", "c"]])
@pytest.mark.parametrize("content", SAME)
def test_the_same_table_however_it_was_saved(file, content, columns):
    assert bo.read_table(file(content), columns).to_dict("list") == CLEAN


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("7%", 0.07),
        ("3‰", 0.003),
        ("−2.5", -2.5),
        ("($1,200.50)", -1200.5),
        ("-£3", -3),
        ("$-3", -3),
        ("12.5-", -12.5),
        ("1,5E+03", 1500),
        ("1,250,000", 1.25e6),
        ("1.250.000", 1.25e6),
        ("1234,567", 1234.567),
        ("1 250,500", 1250.5),
        ("12 EUR", 12),
        ("'40", 40),
        ("-inf", -math.inf),
    ],
)
def test_numbers_as_people_write_them(file, text, value):
    assert bo.read_values(file(f"name;value\nc;{text}\n")) == {"c": value}


@pytest.mark.parametrize(
    "text",
    ["1,2,3", "12 34", "1_000", "10²", "5¢", "1e999", "--1", "(5", "-", "4OO", "1/2", "5k", "1.2.3", "0x10"],
)
def test_near_numbers_are_refused(file, text):
    with pytest.raises(bo.ModelError, match=r"row 3, column 'K'.*not a number"):
        bo.read_table(file(f"r;K\n1;2\n1;{text}\n"))


def test_formatted_numbers_are_read_right_or_refused(file):
    rng, read = random.Random(0), 0
    for _ in range(300):
        mark, group = rng.choice([(".", ","), (".", ""), (".", "'"), (",", "."), (",", " "), (",", "")])
        places, delimiter = rng.randrange(5), rng.choice(";\t,")
        table = [[round(rng.uniform(-1, 1) * 10 ** rng.randrange(7), places) for _ in "ab"] for _ in "ab"]
        style = str.maketrans({".": mark, ",": group})
        lines = [[f"{value:,.{places}f}".translate(style) for value in row] for row in table]
        if delimiter == ",":
            if mark == ",":
                continue
            lines = [[f'"{cell}"' for cell in line] for line in lines]
        path = file("\n".join(delimiter.join(line) for line in [["a", "b"], *lines]))
        assert bo.read_table(path, decimal=mark).to_numpy().tolist() == table
        try:
            assert bo.read_table(path).to_numpy().tolist() == table
            read += 1
        except bo.ModelError as error:
            assert "ambiguous" in str(error)
    assert read > 200


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('r,K\n1,"1,250"\n', r"row 2, column 'K': '1,250' is ambiguous.*1250.*1\.25"),
        ("r;K\n\n1;1.250\n", r"row 3, column 'K'.*ambiguous"),
        ("K\n1,250\n", r"row 2, column 'K'.*ambiguous"),
        ('r,K\n"0,5",1.250\n', "ambiguous"),
        ("r;K\n1;0.5\n1;12,50\n", "row 3.*different decimal marks"),
        ("r,K\n0.08,400,000\n", r"row 2, column 3: '000'.*too many cells"),
        ("r,K\n0.08,4\n0.1\n", "row 3, column 'K'.*too few"),
        ("r,K,R\n1,2,3\n", "columns 1 and 3 are both 'r'"),
        ("r,discont\n1,2\n", r"row 1, column 2.*'discont'.*Did you mean 'discount'"),
        ("r,K\n1,#DIV/0!\n", "spreadsheet error #DIV/0!"),
        ("r;K\n1;01.05.2024\n", "is a date"),
        ("r,K\n1,=2*3\n", "is a formula"),
        ('r,K\n1,"2\n3,4\n', "row 2: a quotation mark"),
        ("1,2\n3,4\n", "where a header belongs"),
        ("r,K\n1,2\nr,K\n3,4\n", "row 3, column 'r'"),
        (" \n,,\n", "is empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \.xls"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"<html><table>", "neither CSV nor"),
        (b"r,K\n1,\x81\x8d\n", "row 2.*encoding="),
    ],
)
def test_faults_name_the_place_and_the_cause(file, content, message):
    with pytest.raises(bo.ModelError, match=message):
        bo.read_table(file(content), ["r", "K", "discount"])


def test_an_exact_name_wins_over_case_and_spacing(file):
    names = ["k", "K", "x[white rhino]", "beta_D", "Ab", "aB"]
    frame = bo.read_table(file("K, k ,X [White Rhino],Beta D\n1,2,3,4\n"), names)
    assert frame.iloc[0].to_dict() == {"K": 1, "k": 2, "x[white rhino]": 3, "beta_D": 4}
    with pytest.raises(bo.ModelError, match="could be 'Ab' or 'aB'"):
        bo.read_table(file("ab\n1\n"), names)


def test_one_column_with_decimal_commas(file):
    assert bo.read_table(file("r\n0,05\n1\n0,075\n")).to_dict("list") == {"r": [0.05, 1, 0.075]}


def test_row_numbers_saved_by_pandas_or_r_are_dropped(file):
    for first in (0, 1):
        path = file(f'"",r,K\n{first},0.08,400000\n{first + 1},0.125,1250.5\n')
        assert bo.read_table(path, ["r", "K"]).to_dict("list") == CLEAN


def test_words_are_inferred_but_never_in_silence_from_numbers(file):
    path = file("site,K\nnorth,4OO\nNA,500\n")
    with pytest.raises(bo.ModelError, match=r"row 2, column 'K'.*text=\['K'\]"):
        bo.read_table(path)
    assert bo.read_table(path, text="K").to_dict("list") == {"site": ["north", "NA"], "K": ["4OO", "500"]}
    with pytest.warns(UserWarning, match="row 2, column 'K': '40 kg' is not a number"):
        bo.read_table(file("r,K\n1,40 kg\n2,50 kg\n"))
    with pytest.warns(UserWarning, match="row 4.*total"):
        bo.read_table(file("site,K\na,1\nb,2\nTotal,3\n"))
    with pytest.warns(UserWarning, match="row 1 holds a number, but was skipped"):
        bo.read_table(file("discount,0.05\n" + PLAIN), ["r", "K", "discount"])


def test_code_pages(file):
    assert bo.read_table(file("site,K\nCo\u0302te\xa0Nord,5\n"))["site"][0] == "C\xf4te Nord"
    assert bo.read_values(file("цена;5\n".encode("cp1251")), ["цена"]) == {"цена": 5}
    path = file("site;K\nŁódź;5\n".encode("cp1250"))
    assert bo.read_table(path, encoding="cp1250")["site"][0] == "Łódź"
    with pytest.warns(UserWarning, match="code page was guessed: row 2"):
        assert bo.read_table(file("site;K\nCôte;5\n".encode("cp1252")))["site"][0] == "Côte"


def test_limits_and_missing_files(file, tmp_path):
    with pytest.raises(bo.ModelError, match=r"no file .*Did you mean 'data\.csv'"):
        bo.read_table(file(PLAIN).with_name("dta.csv"))
    with pytest.raises(bo.ModelError, match="is a folder"):
        bo.read_table(tmp_path)
    with pytest.raises(bo.ModelError, match="5,000,000 cells"):
        bo.read_table(file("a,b\n" + "1,2\n" * 2_600_000))
    with file("").open("wb") as stream:
        stream.truncate(50_000_001)
    with pytest.raises(bo.ModelError, match="limit of 50 MB"):
        bo.read_table(tmp_path / "data.csv")
    with (
        zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/workbook.xml", "w") as part,
    ):
        for _ in range(251):
            part.write(bytes(1_000_000))
    with pytest.raises(bo.ModelError, match="unpacks to more than"):
        bo.read_table(tmp_path / "big.xlsx")


def test_workbooks(book):
    rows = [["Whales"], [], [None, "r", " K"], [None, "8%", 400_000], [], [None, 0.125, "1,250.50"]]
    assert bo.read_table(book(Notes=[["Read me"]], Data=rows, Empty=[])).to_dict("list") == CLEAN
    path = book(Low=[["r"], [1]], High=[["r"], [2]])
    assert bo.read_values(path, sheet="high") == bo.read_values(path, sheet=1) == {"r": 2}
    with pytest.raises(bo.ModelError, match="sheets 'Low', 'High'"):
        bo.read_table(path)
    with pytest.raises(bo.ModelError, match="Did you mean 'High'"):
        bo.read_table(path, sheet="Hihg")


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=2*3", "formula with no stored result"),
        ("#REF!", "spreadsheet error #REF!"),
        (datetime.date(2024, 5, 1), "2024-05-01 is a date"),
        (True, "'TRUE' is not a number"),
        ("1,250", "ambiguous"),
    ],
)
def test_workbook_cells_that_are_no_numbers(book, cell, message):
    with pytest.raises(bo.ModelError, match=f"row 3, column 'K'.*{message}"):
        bo.read_table(book([["r", "K"], [0.5, 2], [0.5, cell]]))


def test_formulas_give_their_stored_results(book):
    def stores(result, calculated):
        def patch(text):
            text = re.sub(r"<v ?/>|<v></v>", f"<v>{result}</v>", text)
            return text.replace('fullCalcOnLoad="1"', "") if calculated else text

        return book([["K"], ["=2*3"]], patch)

    assert bo.read_values(stores(6, True)) == {"K": 6}
    assert bo.read_values(stores(0, True)) == {"K": 0}
    with pytest.raises(bo.ModelError, match="no stored result"):
        bo.read_values(stores(0, False))


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize(
    "content",
    [
        "r,0.08\nK,400000\n",
        "r;0,08\nK;400.000\n",
        "Whales\n\nr,K\n0.08,400000\n",
        "Whales, north\nParameter,Value,Unit\nr,8%,a year\nK,400000\n",
        "description;name;low;value\ngrowth;r;0,01;0,08\ncapacity;K;1;400000\n",
        "r\t0.08\tgrowth, a year\nK\t400000\tcapacity\n",
    ],
)
def test_values_in_either_layout(file, content, known):
    assert bo.read_values(file(content), reference.whales() if known else None) == {"r": 0.08, "K": 400_000}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("r,abc\nK,4\n", "row 1, column 2: 'abc' is not a number"),
        ("r,\nK,4\n", "row 1, column 2: the value is missing"),
        ("r,K\nabc,4\n", "row 2, column 'r'"),
        ("r,1\nR,2\n", "row 2.*'r' is also in row 1"),
        ("h,1\n", "row 1.*'h' is unknown"),
        ("K,400,000\nr,1\n", "row 1.*one number or two"),
        ("name,value,note\nK,400,000\n", "row 2.*one number or two"),
        ("name,value,note\nK,400,000\nr,1,growth\n", "row 2.*one number or two"),
        ("r,K\n1,2\n3,4\n", "2 rows under its header"),
        ("name;low;high\nr;1;2\n", "numbers in columns 2 and 3"),
    ],
)
def test_faulty_values(file, content, message):
    with pytest.raises(bo.ModelError, match=message):
        bo.read_values(file(content), reference.whales())


def test_values_reach_a_problem(file):
    m = reference.whales()
    m.parameter("price", 1, over=["north", "south"])
    values = bo.read_values(file("Discount,3%\nX,5\nPrice[South],2\nsite,Ross Sea\n"), m, text=["site"])
    assert values == {"discount": 0.03, "x": 5, "price[south]": 2, "site": "Ross Sea"}


def test_series(file):
    path = file("Prices\nYear;price;cost;note\n2022;1.250;0,5;dry\n2020;900;0,25;\n")
    prices = bo.read_series(path, "Price", origin=2020)
    assert list(prices.items()) == [(0, 900), (2, 1250)]
    m = bo.Problem("prices", horizon=2)
    m.series("p", prices)
    assert m._model.series[0].at(1) == 1075
    assert bo.read_series(file("price\n3\n4\n")).to_dict() == {0: 3, 1: 4}
    assert bo.read_series(file("age,weight\n5,3\n10,4\n")).to_dict() == {5: 3, 10: 4}
    assert bo.read_series(file("p,when\n3,0.5\n4,2\n"), time="when").to_dict() == {0.5: 3, 2: 4}


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        ("t,a,b\n0,1,2\n", None, r"column= from \['a', 'b'\]"),
        ("t,price\n0,1\n", "prize", "Did you mean 'price'"),
        ("t,a\n0,1\n,2\n", None, "row 3, column 't'.*missing"),
        ("t,a\n0,1\n0,2\n", None, "row 3.*also in row 2"),
        ("t,a\n0,2024-01-01\n", None, "is a date"),
        ("price,cost\n1.5,1\n2.25,2\n", "cost", "pass time='price'"),
        ("year\n2020\n2021\n", None, "times but no data"),
    ],
)
def test_faulty_series(file, content, column, message):
    with pytest.raises(bo.ModelError, match=message):
        bo.read_series(file(content), column)


def test_scrambled_files_raise_only_model_errors(file):
    warnings.simplefilter("ignore")
    rng, read = random.Random(1), 0
    pieces = [
        *",,,;;\t\n\n\n\r\"' #=%",
        "r",
        "K",
        "t",
        "value",
        "name",
        "1",
        "0.5",
        "250",
        "#N/A",
        "é",
        "sep=",
    ]
    for _ in range(1000):
        path = file("".join(rng.choices(pieces, k=rng.randrange(1, 14))))
        for reader, names in (
            (bo.read_table, None),
            (bo.read_table, ["r", "K"]),
            (bo.read_values, None),
            (bo.read_values, ["r", "K"]),
            (bo.read_series, None),
        ):
            try:
                reader(path, names)
                read += 1
            except bo.ModelError as error:
                assert "data.csv" in str(error)
    assert read > 100
