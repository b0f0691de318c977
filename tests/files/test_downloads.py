"""Tables in the layouts of the World Bank, FRED, NOAA, Eurostat, FAO and OWID, with invented values."""

import csv
import datetime
import gzip
import io
import random
import re
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest

import bioecon_opt as bo

pytestmark = pytest.mark.filterwarnings("error")


def typed(text):
    """The cell that a spreadsheet makes of `text`."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return datetime.date.fromisoformat(text)
    return float(text) if re.fullmatch(r"-?[\d]+(\.\d+)?", text) else text or None


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, text in sheets.items():
        page = book.create_sheet(title)
        for row in csv.reader(io.StringIO(text), delimiter="\t" if "\t" in text else ","):
            page.append([typed(cell) for cell in row])
    book.save(path)
    return path


@pytest.fixture
def text(tmp_path):
    def write(content):
        (tmp_path / "data.txt").write_text(content, encoding="utf-8")
        return tmp_path / "data.txt"

    return write


@pytest.fixture(params=["csv", "xlsx"])
def file(request, text, tmp_path):
    return text if request.param == "csv" else lambda rows: workbook(tmp_path / "data.xlsx", {"Data": rows})


WORLD_BANK = """\
"Data Source","Made-up Indicators",

"Last Updated Date","2025-01-28",

"Country Name","Country Code","Indicator Name","Indicator Code","2000","2001","2002","2003",
"Avalon","AVA","Forest, km2","AG.F","","7.5","8.25","",
"Brill, Rep.","BRI","Forest, km2","AG.F","1","2","3","",
"""
DATABANK = """\
Series Name,Series Code,Country Name,Country Code,2000 [YR2000],2001 [YR2001],2002 [YR2002]
Forest,AG.F,Avalon,AVA,..,7.5,8.25
Forest,AG.F,Brill,BRI,1,2,3
Catch,ER.C,Avalon,AVA,4,5,6
,,,,,,
,,,,,,
Data from database: Made-up Indicators,,,,,,
Last Updated: 01/28/2025,,,,,,
"""
DATABANK_LONG = """\
Time,Time Code,Country Name,Country Code,Forest [AG.F]
2001,YR2001,Avalon,AVA,7.5
2001,YR2001,Brill,BRI,..
2002,YR2002,Avalon,AVA,8.25
,,,,
Data from database: Made-up Indicators,,,,
"""
OWID = "Entity,Code,Year,Forest\nAvalon,AVA,2001,7.5\nAvalon,AVA,2002,8.25\nWorld,,2001,90\nWorld,,2002,91\n"
FAO = """\
Area Code (M49),Area,Element Code,Element,Year Code,Year,Unit,Value,Flag,Note
'004,Avalon,5110,Area,2001,2001,ha,7.5,A,
'004,Avalon,5110,Area,2002,2002,ha,8.25,E,
'004,Avalon,7209,Share,2001,2001,%,0.7,E,
'008,Brill,5110,Area,2001,2001,ha,2,A,
"""
FAO_WIDE = "Area Code,Area,Unit,Y2001,Y2001F,Y2002,Y2002F\n2,Avalon,ha,7.5,A,8.25,E\n3,Brill,%,1,A,2,A\n"
EUROSTAT = """\
DATAFLOW,LAST UPDATE,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG
ESTAT:FOR(1.0),28/01/25 23:00:00,A,HA,AV,2001,7.5,
ESTAT:FOR(1.0),28/01/25 23:00:00,A,HA,AV,2002,8.25,p
ESTAT:FOR(1.0),28/01/25 23:00:00,A,HA,BR,2001,,c
"""
EUROSTAT_TSV = "freq,geo\\TIME_PERIOD\t2000 \t2001 \t2002 \nA,AV\t: c\t7.5 \t8.25 ep\nA,BR\t1 \t: \t3 b\n"
EUROSTAT_SHEET = """\
Data extracted on 28/01/2025 10:00:00 from [ESTAT],,,,,,
Dataset: ,Forests [for_area],,,,,
Last updated: ,28/01/2025 23:00,,,,,
,,,,,,
Time frequency,,Annual,,,,
,,,,,,
TIME,2000,,2001,,2002,
GEO (Labels),,,,,,
Avalon,:,,7.5,,8.25,p
Brill,1,b,2,,3,
,,,,,,
Special value,,,,,,
:,not available,,,,,
"""
RAM = '"","stockid","year","F"\n"7","AVA",2000,NA\n"8","AVA",2001,7.5\n"9","AVA",2002,8.25\n"12","B",2001,1\n'


@pytest.mark.parametrize(
    ("content", "where", "other", "rows"),
    [
        (WORLD_BANK, {"Country Name": "Avalon"}, "Brill, Rep.", 1),
        (DATABANK, {"Series Name": "Forest", "Country Name": "Avalon"}, "Catch", 1),
        (DATABANK_LONG, {"country name": "avalon"}, "Brill", 2),
        (OWID, {"Entity": "Avalon"}, "World", 2),
        (FAO, {"Area Code (M49)": 4, "Element": "Area"}, "Share", 2),
        (FAO_WIDE, {"Area": "Avalon"}, "Brill", 1),
        (EUROSTAT, {"geo": "AV"}, "BR", 2),
        (EUROSTAT_TSV, {"geo": "AV"}, "BR", 1),
        (EUROSTAT_SHEET, {"GEO (Labels)": "Avalon"}, "Brill", 1),
        (RAM, {"stockid": "AVA"}, "B", 3),
    ],
    ids=range(10),
)
def test_one_series_from_a_long_or_a_wide_table(file, content, where, other, rows):
    path = file(content)
    assert bo.read_series(path, where=where, origin=2000).to_dict() == {1: 7.5, 2: 8.25}
    assert len(bo.read_table(path, where=where)) == rows
    with pytest.raises(bo.ModelError, match=f"where=.*'{other}'"):
        bo.read_series(path, origin=2000)


def test_where(text):
    path = text(OWID)
    frame = bo.read_table(path, ["Year", "Forest"], text="Code", where={"Entity": ["World"], "Year": 2002})
    assert frame.to_dict("list") == {"Code": [""], "Year": [2002], "Forest": [91]}
    with pytest.raises(bo.ModelError, match=r"'Avlon'\. Did you mean 'Avalon'.*'World'"):
        bo.read_series(path, where={"Entity": "Avlon"})
    with pytest.raises(bo.ModelError, match="no column 'Country'"):
        bo.read_series(path, where={"Country": "Avalon"})
    with pytest.raises(bo.ModelError, match="where must map"):
        bo.read_series(path, where="Avalon")
    with pytest.warns(UserWarning, match="several series.*'A', 'B'"):
        bo.read_series(text("country,year,x\nA,2000,1\nB,2001,2\n"))
    # The rows left out still show the decimal mark.
    assert bo.read_series(text("site;t;x\na;0;1,250\nb;0;0,5\n"), where={"site": "a"}).to_dict() == {0: 1.25}
    wide = text("year,2000,2001\ncatch,1,2\neffort,3,4\n")
    assert bo.read_series(wide, "effort").to_dict() == {2000: 3, 2001: 4}
    assert bo.read_series(text("age,2000,2001\n1,5,6\n2,7,8\n"), "2001").to_dict() == {1: 6, 2: 8}


@pytest.mark.parametrize("names", [None, ["r", "K"]])
@pytest.mark.parametrize(
    "content",
    [
        "stock,r,K\ncod,0.3,900\nhake,0.2,500\n",
        "stock,name,value,unit\ncod,r,30,%\nhake,r,20,%\ncod,K,900,t\nhake,K,500,t\n",
    ],
)
def test_values_for_one_stock(file, content, names):
    path = file(content)
    assert bo.read_values(path, names, where={"stock": "hake"}) == {"r": 0.2, "K": 500}
    with pytest.raises(bo.ModelError, match=r"where=\{'stock': 'cod'\}.*'hake'"):
        bo.read_values(path, names)


@pytest.mark.parametrize(
    "line",
    ["# remark {}", '# a remark, "quoted" badly; {}, 2020', "Remark {}", "Some words, and more words {}"],
)
def test_a_preamble_of_any_length(text, line):
    preamble = "".join(line.format(k) + "\n" for k in range(260))
    for delimiter in ",; ":
        path = text(preamble + "year,x\n2000,1.5\n2001,2.5\n".replace(",", delimiter))
        assert bo.read_series(path, origin=2000).to_dict() == {0: 1.5, 1: 2.5}
        assert bo.read_table(path).to_dict("list") == {"year": [2000, 2001], "x": [1.5, 2.5]}
    assert bo.read_values(text(preamble + "name,value\nr,0.5\n")) == {"r": 0.5}
    assert bo.read_table(text(preamble + "r,K\n1,2\n")).to_dict("list") == {"r": [1], "K": [2]}


def test_comments_and_footnotes(file):
    path = file("# Catches\n# year,x\n2000,1\n# revised\n# 2001,9\n2002,3\n\nSource: our survey,2024\n")
    assert bo.read_table(path).to_dict("list") == {"year": [2000, 2002], "x": [1, 3]}
    frame = bo.read_table(file("# of boats,site\n3,#1\n4,# 2\n"), text="site")
    assert frame.to_dict("list") == {"# of boats": [3, 4], "site": ["#1", "# 2"]}
    assert bo.read_table(file("site,K\n#1,5\n# 2,6\nc,7\n"))["K"].tolist() == [5, 6, 7]
    assert bo.read_values(file("# Cod\nr,0.5\n# K,1\nK,2\n"), ["r", "K"]) == {"r": 0.5, "K": 2}


@pytest.mark.parametrize(
    ("stamps", "months"),
    [
        ("2000-01-01 2001-01-01 2003-01-01", [0, 12, 36]),
        ("2000-01-01 2000-04-01 2001-07-01", [0, 3, 18]),
        ("1999-12 2000-02 2000-03", [-1, 1, 2]),
        ("2000M01 2000M11 2001M01", [0, 10, 12]),
        ("200001 200011 200101", [0, 10, 12]),
        ("2000-Q1 2000Q4 2001-S2", [0, 9, 18]),
        ("Jan-2000 1-Feb-2000 2000-March", [0, 1, 2]),
        ("7/1/2000 10/1/2000 1/1/2001", [6, 9, 12]),
        ("01/07/2000 01/10/2000 01/01/2001", [6, 9, 12]),
        ("01.02.2000 01.03.2000 01.05.2000", [1, 2, 4]),
    ],
)
def test_dates_become_years_or_whole_periods(file, stamps, months):
    path = file("observation_date,P\n" + "".join(f"{s},{k}\n" for k, s in enumerate(stamps.split())))
    years = bo.read_series(path, origin=2000)
    assert (list(years.index), list(years)) == (pytest.approx([m / 12 for m in months]), [0, 1, 2])
    assert list(bo.read_series(path, origin="2000-02-01", period="month").index) == [m - 1 for m in months]


def test_daily_dates(file):
    path = file("DATE,P\n2000-01-01,.\n2000-02-28,1\n2000-03-01,2\n2001-01-02,3\n2001-01-03,#N/A\n")
    assert list(bo.read_series(path, origin=2000).index) == pytest.approx([58 / 366, 60 / 366, 1 + 1 / 365])
    origin = datetime.date(2000, 2, 28)
    assert bo.read_series(path, origin=origin, period="day").to_dict() == {0: 1, 2: 2, 309: 3}
    assert bo.read_table(path)["P"].isna().tolist() == [True, False, False, False, True]
    with pytest.raises(bo.ModelError, match=r"row 4.*same year as row 3"):
        bo.read_series(path, origin=2000, period="year")
    with pytest.raises(bo.ModelError, match="counts from origin="):
        bo.read_series(path, period="day")
    with pytest.raises(bo.ModelError, match="Did you mean 'month'"):
        bo.read_series(path, origin=2000, period="monthly")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,x\n01/02/2000,1\n01/03/2000,2\n", "row 2.*ambiguous"),
        ("date,x\n1/31/90,1\n", "four-digit year"),
        ("date,x\n2000-02-30,1\n", "row 2.*no date"),
        ("year,x\n2000-01,1\n2001-02,2\n", "spans two years"),
        ("t,x\n0,1\n2000-01-02,2\n", "row 2.*no date"),
        ("date,x\n36526,1\n36527,2\n", "count of days"),
        ("Source,Us\n\nsite,code,2000,2001\na,A,about 5,6\n", "row 4, column '2000'.*not a number"),
        ("year,x\n2000,..\n", "only gaps"),
        ("year,x\n2000,1\n2001,<2\n", "row 3.*not a number"),
        ("year a b\n2000 1 2\n2001 3\n2002 4 5\n", "row 3.*2 cells, where other rows have 3"),
        ("year a b\n2000 1\n2001 3 4\n2002 4 5\n", "row 2.*2 cells, where other rows have 3"),
        ("A,2000,1\nA,2001,2\n", "where a header belongs"),
        ('[{"page":1,"pages":1},[]]', "neither CSV nor"),
    ],
)
def test_refusals_give_the_cause(text, content, message):
    with pytest.raises(bo.ModelError, match=message):
        bo.read_series(text(content))


def test_archives_must_be_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "api.zip", "w") as archive:
        archive.writestr("Metadata.csv", "a,b")
        archive.writestr("API.csv", WORLD_BANK)
    (tmp_path / "data.gz").write_bytes(gzip.compress(EUROSTAT_TSV.encode()))
    for name, message in (("api.zip", r"zip archive.*'API\.csv'"), ("data.gz", "gzip")):
        with pytest.raises(bo.ModelError, match=message):
            bo.read_series(tmp_path / name)


def test_sheets_about_the_data_are_passed_over(tmp_path):
    about = "Year,2024\nCountry Name,Avalon\n"
    path = workbook(tmp_path / "a.xlsx", {"Data": WORLD_BANK, "Metadata - Countries": about})
    assert list(bo.read_series(path, where={"Country Name": "Avalon"})) == [7.5, 8.25]
    fred = (
        "FRED Graph Observations\nLink: a site\n\nP,Price of fish\n\nFrequency: Annual\nobservation_date,P\n"
    )
    path = workbook(tmp_path / "b.xlsx", {"README": about, "Annual": fred + "2000-01-01,4\n2001-01-01,5\n"})
    assert bo.read_series(path, origin=2000).to_dict() == {0: 4, 1: 5}
    assert list(bo.read_table(path)) == ["observation_date", "P"]


def test_no_observation_is_taken_for_a_header(file):
    path = file("2000-01-01,1.5\n2000-07-01,2.5\n")
    assert bo.read_series(path, origin=2000).to_dict() == {0: 1.5, 0.5: 2.5}
    with pytest.raises(bo.ModelError, match=r"row 1.*where a header belongs"):
        bo.read_table(path)
    assert bo.read_series(file("2000,2010\n2001,2020\n")).to_dict() == {2000: 2010, 2001: 2020}
    with pytest.warns(UserWarning, match="row 1 holds a number, but was taken for the header"):
        bo.read_table(file("north,5\nsouth,6\n"))


NOAA = """\
# Carbon dioxide at a made-up station, since 1999
#  (-99.99 missing data;  -1 no data for #daily means)
#
#            decimal     monthly    #days
#             date       average
1999  11    1999.875      365.25     -1
1999  12    1999.958      -99.99     -1
2000   1    2000.042      367.50     30
"""


def test_noaa(text):
    with pytest.warns(UserWarning, match="row 7, column 'monthly average'.*missing.*interpolate"):
        series = bo.read_series(text(NOAA), "monthly average", origin=2000, period="month")
    assert series.to_dict() == {-2: 365.25, 0: 367.5}
    frame = bo.read_table(text(NOAA))
    assert list(frame) == ["year", "month", "decimal date", "monthly average", "#days"]
    assert frame["monthly average"].isna().tolist() == [False, True, False]
    assert frame["#days"].tolist() == [-1, -1, 30]
    path = text("# Growth\n#\n# year  ann inc   unc\n  2000     1.250  0.11\n  2001    -0.500  0.12\n")
    assert bo.read_series(path, "ann inc").to_dict() == {2000: 1.25, 2001: -0.5}
    path = text("Anomalies\nUnits: Degrees\nMissing: -999\nDate,Value\n200001,-0.99\n200007,-999\n")
    assert bo.read_series(path).to_dict() == {2000: -0.99}
    path = text("site,month,year,x\na,12,2000,1\na,1,2001,2\na,7,2001,3\n")
    assert bo.read_series(path, origin=2000, period="month").to_dict() == {11: 1, 12: 2, 18: 3}


def test_marks_for_gaps_that_the_file_does_not_declare(file):
    path = file("year,x\n2000,5\n2001,6\n2002,-99.99\n")
    with pytest.warns(UserWarning, match=r"row 4.*-99\.99 looks like a mark for a gap, and was read as one"):
        assert list(bo.read_series(path)) == [5, 6]
    with pytest.warns(UserWarning, match="but was read as a number"):
        assert list(bo.read_table(path)["x"]) == [5, 6, -99.99]
    assert list(bo.read_series(path, missing=[])) == [5, 6, -99.99]
    assert list(bo.read_series(file("t,x\n0,***\n1,2\n2,-1\n"), missing=["***", -1])) == [2]
    assert list(bo.read_series(file("t,x\n0,-999\n1,-800\n2,-9.9\n3,99.99\n"))) == [-999, -800, -9.9, 99.99]


def test_spaces_part_columns_or_thousands(text):
    assert bo.read_series(text("t catch\n1 120\n2 135\n")).to_dict() == {1: 120, 2: 135}
    assert bo.read_series(text("# t catch\n1 120\n2 135\n")).to_dict() == {1: 120, 2: 135}
    assert bo.read_series(text("year catch\n2000 1,5\n2001 2,5\n")).to_dict() == {2000: 1.5, 2001: 2.5}
    path = text(
        "Title:  Fish\n" + "-" * 60 + " data\n\nDATE        VALUE\n2000-01-01   1.5\n2001-01-01     .\n"
    )
    assert bo.read_series(path).to_dict() == {2000: 1.5}
    frame = bo.read_table(text('site year x\nIsle of Avalon 2000 1\n"Old Brill" 2001 2\nCray 2002 3\n'))
    assert frame["site"].tolist() == ["Isle of Avalon", "Old Brill", "Cray"]
    assert bo.read_values(text("r 0.5\nK 400\n")) == {"r": 0.5, "K": 400}
    assert bo.read_values(text("r K\n5 400\n"), ["r", "K"]) == {"r": 5, "K": 400}
    for content, numbers in (
        ("K\n1 120\n2 135\n", [1120, 2135]),
        ('"total catch"\n1 120\n2 135\n', [1120, 2135]),
        ("total catch\n12 000\n13 500\n", [12_000, 13_500]),
        ("total catch\n1 120\n980\n", [1120, 980]),
        ("growth rate\n5 %\n6 %\n", [0.05, 0.06]),
    ):
        assert list(bo.read_series(text(content))) == numbers
    with pytest.warns(UserWarning, match="'7 120' was read as 2 numbers"):
        assert bo.read_table(text("a b\n7 120\n3 135\n"))["b"].tolist() == [120, 135]


def test_percent_as_a_unit(file, tmp_path):
    path = file("name,value,unit\na,5,%\nb,0.7,percent a year\nc,5%,%\nd,3,‰\ne,5,$ per %\n")
    fractions = [0.05, 0.007, 0.05, 0.003, 5]
    assert list(bo.read_values(path).values()) == fractions
    frame = bo.read_table(path, text="unit")
    assert (list(frame["value"]), list(frame["unit"])) == (fractions, ["", "a year", "", "", "$ per %"])
    assert bo.read_values(file("r,5,%\nK,0.4,percent that die young\n")) == {"r": 0.05, "K": 0.4}
    assert bo.read_values(file("name,value (%)\nr,5\n")) == {"r": 0.05}
    assert list(bo.read_series(file(FAO), where={"Element": "Share"})) == [0.007]
    assert list(bo.read_series(file(FAO_WIDE), where={"Area": "Brill"})) == [0.01, 0.02]
    with pytest.warns(UserWarning, match="not clear which numbers have the unit '%'"):
        assert list(bo.read_series(file("t,a,b,unit\n0,5,6,%\n"), "a")) == [5]
    frame = pd.DataFrame({"name": ["a", "b"], "value": [5.0, 6.0], "unit": ["%", "percent"]})
    bo.write_table(frame, out := tmp_path / f"out{path.suffix.replace('txt', 'csv')}")
    pd.testing.assert_frame_equal(bo.read_table(out), frame)
    assert bo.read_values(out) == {"a": 0.05, "b": 0.06}


def test_a_cell_formatted_as_a_percentage_is_a_fraction_already(tmp_path):
    book = openpyxl.Workbook()
    for row in (["name", "value", "unit"], ["a", 0.05, "%"], ["b", 5, "%"]):
        book.active.append(row)
    book.active["B2"].number_format, book.active["B3"].number_format = "0.0%", '0"%"'
    book.save(tmp_path / "a.xlsx")
    assert bo.read_values(tmp_path / "a.xlsx") == {"a": 0.05, "b": 0.05}


def test_random_panels_in_random_layouts(text):
    warnings.filterwarnings("ignore", ".*interpolate")
    rng = random.Random(0)
    for _ in range(150):
        years = sorted(rng.sample(range(1950, 2030), rng.randrange(2, 6)))
        panel = {
            site: {
                year: round(rng.uniform(-50, 3000), rng.randrange(3)) for year in years if rng.random() < 0.8
            }
            for site in ("Avalon", "Brill", "Cray")
        }
        delimiter = rng.choice([",", ";", "\t", " ", "   "])
        gap = rng.choice([".", "..", "NA", ":", "-99.99", *([""] if delimiter in ",;" else [])])
        if rng.random() < 0.5:
            form = rng.choice(["{}", "Y{}", "{}-01-01"])
            rows = [["site", *map(form.format, years)]]
            rows += [[site, *(data.get(year, gap) for year in years)] for site, data in panel.items()]
        else:
            form = rng.choice(["{}", "{}-01-01", "{}-Q1"])
            rows = [[site, form.format(y), data.get(y, gap)] for site, data in panel.items() for y in years]
            rows = [["site", "time", "x"], *rng.sample(rows, len(rows))]
        remarks = rng.choices(["# Made up, in 2024", "", "#", "A table of catches"], k=rng.randrange(5))
        lines = [*remarks, "# Missing: -99.99", *(delimiter.join(map(str, row)) for row in rows)]
        path = text("\n".join([*lines, *rng.choice([[], ["", "Source: none"]])]))
        site = rng.choice([site for site, data in panel.items() if data])
        series = bo.read_series(path, where={"site": site}, origin=1950)
        assert series.to_dict() == {year - 1950: value for year, value in panel[site].items()}, lines
