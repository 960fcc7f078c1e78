import datetime
import gzip
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rieszflow import InputError
from rieszflow.applications.tables.formats.files import read_table
from rieszflow.applications.tables.formats.options import TableOptions


@pytest.fixture
def read(tmp_path):
    def call(content, name="table.csv", **options):
        path = tmp_path / name
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(TableOptions(path=str(path), **options), "target")

    return call


@pytest.mark.parametrize("seed", range(300))
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, seed):
    dice = random.Random(seed)
    width, height = dice.randint(2, 5), dice.randint(3, 12)
    values = [[round(dice.gauss(0, 50), 4) for _ in range(width)] for _ in range(height)]
    delimiter, mark = dice.choice([",.", ";,", ";.", "\t.", "\t,", " .", "|."])
    names = [f"größe{k}" for k in range(width)] if dice.random() < 0.7 else None
    rows = [[f"{value:.4f}".replace(".", mark) for value in row] for row in values]
    extra = dice.choice([None, "setosa", "2024-01-31", "31.01.2024"])
    place = dice.randint(0, width)
    if names:
        rows.insert(0, list(names))
    for number, row in enumerate(rows if extra else []):
        row.insert(place, "note" if names and number == 0 else extra)
    quote = '"' if dice.random() < 0.2 else ""
    lines = [delimiter.join(quote + cell + quote for cell in row) for row in rows]
    for _ in range(dice.randint(0, 2)):
        lines.insert(dice.randint(0, len(lines)), dice.choice(["", delimiter * width]))
    if names and dice.random() < 0.4:
        lines.insert(0, "Measurements" + dice.choice(["", delimiter * (len(rows[0]) - 1)]))
    text = dice.choice(["\n", "\r\n", "\r"]).join(lines + [""] * dice.randint(0, 2))
    encoding = dice.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])

    table = read(text.encode(encoding), dice.choice(["t.csv", "T.CSV", "t.txt"]))
    assert table.values.tolist() == values
    assert table.names == names or not names


@pytest.mark.parametrize(
    ("text", "names", "values"),
    [
        ("1\n2\n", ["x0"], [[1], [2]]),
        ("size\n1,5\n2,25\n", ["size"], [[1.5], [2.25]]),
        ("a,b\n1,5\n2,25\n", ["a", "b"], [[1, 5], [2, 25]]),
        ("a b\n1,5 2,5\n3,5 4,5\n", ["a", "b"], [[1.5, 2.5], [3.5, 4.5]]),
        ("  a \t b \n  1   2\n   \n3 4  \n 5 6 ", ["a", "b"], [[1, 2], [3, 4], [5, 6]]),
        ("a, b\n1, 2\n3, 4\n", ["a", "b"], [[1, 2], [3, 4]]),
        ("a;b\n1.234,5;2\n3,5;1.000\n", ["a", "b"], [[1234.5, 2], [3.5, 1000]]),
        ('a,b\n"1,234.5",2\n3,−4e1\n', ["a", "b"], [[1234.5, 2], [3, -40]]),
        ("sep=;\na;b\n1;2\n3;4\n", ["a", "b"], [[1, 2], [3, 4]]),
        ("# a b\n1 2\n# a remark\n3 4\n", ["a", "b"], [[1, 2], [3, 4]]),
        (",a,b\n0,1,2\n1,3,4\n", ["a", "b"], [[1, 2], [3, 4]]),
        ('"a" "b"\n"1" 5 6\n"2" 7 8\n', ["a", "b"], [[5, 6], [7, 8]]),
        ("a,b,\n1,2,\n3,4,\n", ["a", "b"], [[1, 2], [3, 4]]),
        ("a,b\n(m),(s)\n1,2\n3,4\n", ["a", "b"], [[1, 2], [3, 4]]),
        ("a,a\n1,2\n3,4\n", ["a", "a_1"], [[1, 2], [3, 4]]),
        ("Survey of 2024, part 2\na,b,c\n1,2,3\n4,5,6\n", ["a", "b", "c"], [[1, 2, 3], [4, 5, 6]]),
        ("Survey of May 2024\na b\n1 2\n4 5\n", ["a", "b"], [[1, 2], [4, 5]]),
        ("who,a\nx,1\ny,2\nTotal,3\n", ["a"], [[1], [2]]),
        (
            "ip,s\n10.0.0.1,1.250\n192.168.100.200,2.375\n10.0.0.7,3.125\n",
            ["s"],
            [[1.25], [2.375], [3.125]],
        ),
        ("ip,s\n192.168.100.200,1.250\n192.168.100.201,2.375\n", ["s"], [[1.25], [2.375]]),
        (
            "ip,a,n\n192.168.100.200,49756.53,1\n192.168.100.201,7,2\n10.0.0.7,8,3\n",
            ["a", "n"],
            [[49756.53, 1], [7, 2], [8, 3]],
        ),
        (
            "time,mass,share\ns,kg/m³,-\n1,2,3\n4,5,6\n",
            ["time", "mass", "share"],
            [[1, 2, 3], [4, 5, 6]],
        ),
        ("who,mass\n-,kg\nx,2\ny,5\n", ["mass"], [[2], [5]]),
        ("a,b\n(1),(2)\n7,8\n9,6\n", ["a", "b"], [[7, 8], [9, 6]]),
        ("left,right\nwidth,depth\n7,8\n9,6\n", ["left", "right"], [[7, 8], [9, 6]]),
        ('a,b\n(3.75),3.75-\n"(1,200.50)",+2\n', ["a", "b"], [[-3.75, -3.75], [-1200.5, 2]]),
        ("1,5;2,5\n3,5;4,5\n", ["x0", "x1"], [[1.5, 2.5], [3.5, 4.5]]),
        (
            "# made by hand\n1 2 3 4\n5 6 7 8\n",
            ["x0", "x1", "x2", "x3"],
            [[1, 2, 3, 4], [5, 6, 7, 8]],
        ),
        ("my size\n1.5\n2.5\n", ["my size"], [[1.5], [2.5]]),
        (",0,1\n0,.5,7\n1,.25,8\n", ["0", "1"], [[0.5, 7], [0.25, 8]]),
        ("Made by,Ann\na,b,c,d,e\n1,2,3,4,5\n", [*"abcde"], [[1, 2, 3, 4, 5]]),
        ("a,b\n1,2\na,b\n3,4\n5,6\n\x1a", ["a", "b"], [[1, 2], [3, 4], [5, 6]]),
        ('who,a\n"x\ny",1\n"p, q",2\n', ["a"], [[1], [2]]),
    ],
)
def test_forms(read, text, names, values):
    table = read(text)
    assert (table.names, table.values.tolist()) == (names, values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n\n3,\n", "row 4, column 'b': the value is missing.*drop_bad_rows"),
        ("a,b\nNA,NA\n1,2\n3,4\n", "row 2, column 'a'"),
        ("a,b\n1,oops\n1,2\n3,4\n5,6\n", "row 2, column 'b': 'oops'"),
        ("a,b\n1,2\n-inf,4\n", "row 3, column 'a': '-inf'"),
        ("a,b\n1,2\n1e999,4\n", "row 3, column 'a'"),
        ("a,b\n1,2\n1_0,4\n5,6\n", "row 3, column 'a'"),
        ("a,b,c,d\n1,,,\n1,2,3,4\n5,6,7,8\n", "row 2, column 'b'"),
        ("a\n1.5\n\n2.5\nn/a\n", "row 5, column 'a'"),
        ("a,b\n5%,2\n6,4\n", "row 2, column 'a': '5%'"),
        ("a,b\n$5,2\n€6,4\n", "row 3, column 'a': '€6' has a sign of a unit"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "row 3 does not have the table's 2 cells"),
        ('a, b, c\n1, "x, y", 2\n3, "z", 4\n5, "z", 6\n', "row 2 does not have"),
        ("a;b\n1.234;2\n5.678;4\n", "row 2, column 'a'.*target.decimal"),
        ("a\tb\n1,234\t2\n5,678\t4\n", "row 2, column 'a'.*target.decimal"),
        ("a;b\n1,5;2,5\n3.5;4,5\n", "row 3, column 'a'"),
        ("1,5\n2,25\n", "target.delimiter=comma or target.decimal=comma"),
        ("1.5,oops\n1.5,2\n3.5,4\n5.5,6\n", "row 1.*target.header"),
        ("0,1,2\n1.5,2,3\n3.5,4,5\n", "target.header"),
        ("country,2020,2021\nx,1.5,2.5\ny,3.5,4.5\nz,1.5,0.5\n", "row 1.*target.header"),
        ('w,b\n"x\ny",1\n# remark\nz,2\nz,\n', "row 5, column 'b'"),
        ('w,b\nx,1\n"y,2\n' + "z,3\n" * 3000, "row 3 opens a quote"),
        ("a,b\nx,y\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        (b"\x80\x04\x95pickle", "not text"),
        ("a,b\n1,2\n3,4\n5\0,6\n", "has NUL bytes"),
        (None, "cannot be read"),
    ],
)
def test_nothing_is_misread_silently(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_options(read, caplog):
    text = "id,a,w,b,day\n1,1.5,2,3,Monday\n2,,1,1,Friday\n3,4.5,6,7,Friday\n"
    table = read(text, columns=["b", 1], weight="w", drop_bad_rows=True)
    assert (table.names, table.values.tolist()) == (["b", "a"], [[3, 1.5], [7, 4.5]])
    assert (table.weights.tolist(), table.row_numbers.tolist()) == ([2, 6], [2, 4])
    assert "Dropped 1 of 3 rows" in caplog.text
    read(text, drop_bad_rows=True)
    assert "'day' (text or dates)" in caplog.text
    with pytest.raises(InputError, match="no column 'c'"):
        read(text, columns=["c"])
    with pytest.raises(InputError, match="negative weight"):
        read("a,w\n1,1\n2,-1\n", weight="w")
    assert read("1,5\n2,25\n", delimiter="comma").values.tolist() == [[1, 5], [2, 25]]
    assert read("1,5\n2,25\n", decimal="comma").values.tolist() == [[1.5], [2.25]]
    assert read("2020,2021\n1,2\n", header=True, delimiter="comma").names == ["2020", "2021"]


def test_xlsx(read, tmp_path):
    book = openpyxl.Workbook()
    day = datetime.date(2024, 1, 31)
    for row in (["Title"], [], ["a", "day", "b"], [1.234, day, "2,5"], [], [3, day, 1e-9]):
        book.active.append(row)
    book.create_sheet("other").append([7, 8])
    book.save(tmp_path / "T.XLSX")
    table = read(None, "T.XLSX")
    assert (table.names, table.values.tolist()) == (["a", "b"], [[1.234, 2.5], [3, 1e-9]])
    assert read(None, "T.XLSX", sheet="other").values.tolist() == [[7, 8]]
    with pytest.raises(InputError, match="not a readable workbook"):
        read("a,b", "broken.xlsx")


def test_numpy_files(read, tmp_path):
    values = np.arange(6, dtype=">i2").reshape(3, 2)
    np.save(tmp_path / "a.npy", np.asfortranarray(values))
    np.save(
        tmp_path / "named.npy", np.array([(1, "x", 2)], [("a", "f4"), ("s", "U1"), ("b", "u1")])
    )
    np.savez(tmp_path / "two.npz", first=values, second=values + 1)
    assert read(None, "a.npy").values.tolist() == values.tolist()
    assert read(None, "named.npy").names == ["a", "b"]
    assert read(None, "two.npz", key="second").values.tolist() == (values + 1).tolist()
    with pytest.raises(InputError, match=r"target\.key"):
        read(None, "two.npz")
    with pytest.raises(InputError, match="damaged"):
        read((tmp_path / "a.npy").read_bytes()[:-1], "short.npy")


def test_pickles_and_giants_are_refused_from_the_header(read, tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    with pytest.raises(InputError, match="never loaded"):
        read(None, "objects.npy")
    with (tmp_path / "giant.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="limit"):
        read(None, "giant.npy")


def test_a_sheet_of_notes_is_passed_over_and_a_row_counter_is_pointed_out(tmp_path, caplog):
    book = openpyxl.Workbook()
    book.active.append(["See the next sheet."])
    sheet, rows = book.create_sheet("data"), [[i, i * i] for i in range(12)]
    for row in [["id", "area"], *rows]:
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    table = read_table(TableOptions(path=str(tmp_path / "t.xlsx")), "target")
    assert table.values.tolist() == rows
    assert "'id' counts the rows" in caplog.text


def test_only_columns_in_use_say_which_mark_is_decimal(read):
    text = "id,s\n1.234.567,1.250\n7.654.321,2.375\n"
    assert read(text, columns=["s"]).values.tolist() == [[1.25], [2.375]]
    with pytest.raises(InputError, match="decimals or thousands"):
        read("a;b\n1,5;1.250\n2,5;2.375\n", columns=["b"])
    late = "a\tb\n" + "1.250\t2\n" * 3000 + "3,5\t4\n"
    assert read(late).values[[0, -1], 0].tolist() == [1250, 3.5]


def test_packed_text_and_parquet(read, tmp_path, caplog):
    frame = pd.DataFrame({"a": [1.5, None, 3], "who": list("xyz"), "n": [1, 2, 3]}, index=[7, 3, 5])
    frame.to_csv(tmp_path / "t.csv.gz", sep=";", decimal=",", encoding="utf-16")
    frame.to_parquet(tmp_path / "t.parquet")
    frame.to_parquet(tmp_path / "nameless")
    for name in ("t.csv.gz", "t.parquet", "nameless"):
        table = read(None, name, drop_bad_rows=True)
        assert (table.names, table.values.tolist()) == (["a", "n"], [[1.5, 1], [3, 3]])
    assert caplog.text.count("'who'") == 3
    with pytest.raises(InputError, match="not a readable Parquet"):
        read((tmp_path / "t.parquet").read_bytes()[:-9], "cut.parquet")


def test_a_packed_giant_is_refused_as_it_unpacks(read, monkeypatch):
    monkeypatch.setattr(
        "rieszflow.applications.tables.formats.text_files.MOST_UNPACKED_BYTES",
        1000,
    )
    with pytest.raises(InputError, match="unpacks to over"):
        read(gzip.compress(b"1," * 10_000), "t.gz")


def test_a_long_table_keeps_every_digit_and_its_row_numbers(read):
    values = np.random.default_rng(0).normal(size=(20_000, 3))
    text = pd.DataFrame(values, columns=list("abc")).assign(label="x").to_csv(index=False)
    table = read(f"Title\n{text}1,2\n3,4,5,y\n", drop_bad_rows=True)
    assert np.array_equal(table.values[:-1], values) and table.row_numbers[-1] == 20_004
    with pytest.raises(InputError, match="damaged gzip"):
        read(gzip.compress(text.encode())[:-9], "t.csv.gz")


def test_the_header_is_the_row_with_the_names_that_are_asked_for(read):
    assert read("left,right\nwidth,depth\n7,8\n9,6\n", columns=["depth"]).names == ["depth"]
