import gzip
import os
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fvphase as fv
from fvphase.data.sources import LARGEST_FILE

CLEAN = "plant,size,age\nash,4.5,3\nelm,0.125,12\noak,1250.75,7\n"
EXPECTED = pd.DataFrame(
    {"plant": ["ash", "elm", "oak"], "size": [4.5, 0.125, 1250.75], "age": [3, 12, 7]}
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SAME_TABLE = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "tabs and decimal commas": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands": CLEAN.replace("1250.75", '"1,250.75"'),
    "European thousands": EUROPEAN.replace("1250", "1.250"),
    "spaced thousands": EUROPEAN.replace("1250", "1\u202f250"),
    "exponents": CLEAN.replace("0.125", "1.25E−01"),
    "exponents after decimal commas": EUROPEAN.replace("0,125", "1,250e-01"),
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "title": "Plants of the north field\n" + CLEAN,
    "title with separators": "Plants,,\n,,\n" + CLEAN,
    "title as wide as the table": "North field, plot A, spring\n" + CLEAN,
    "title over semicolons": "Plants, north field, 2024\n\n" + EUROPEAN,
    "export details": "Exported,2024-05-01\nRows,3\n\n" + CLEAN,
    "a long description": "# measured by hand\n" * 12 + CLEAN,
    "group names": ",Measured,\n" + CLEAN,
    "separator stated": "sep=;\n" + EUROPEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n  \n,,\n"),
    "spaces": CLEAN.replace(",", " , ").replace("ash", '"ash"'),
    "parted by spaces": CLEAN.replace(",", " "),
    "aligned, below a title": "North field, plot A\n"
    + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "spaces and decimal commas": EUROPEAN.replace(";", " "),
    "spaces and quotes": CLEAN.replace(",", " ").replace("ash", '"ash"'),
    "a header after #": "# made by a script\n# " + CLEAN,
    "spaces and a header after #": "# three words here\n# " + CLEAN.replace(",", " ") + "# end",
    "tabs under a spaced header": "# plant size age\n" + CLEAN.replace(",", "\t").split("\n", 1)[1],
    "comments anywhere": "# a, b, c\n" + CLEAN.replace("\n", '\n# wet, "windy\n'),
    "units": CLEAN.replace("age\n", "age\n,cm,years\n"),
    "units in brackets": CLEAN.replace("age\n", "age\n[-],[mg/L],(d)\n"),
    "dashes for units": CLEAN.replace("age\n", "age\n-,-,-\n"),
    "a block of settings": "Setup\nprobe,low,high,gain\nA,1,60.1,2\n\n" + CLEAN,
    "gzip": gzip.compress(EUROPEAN.encode("utf-16")),
    "empty last column": CLEAN.replace("\n", ",\n"),
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_gives_the_same_table(read, form):
    pd.testing.assert_frame_equal(read(SAME_TABLE[form]), EXPECTED)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("size\n4,5\n3\n", [4.5, 3]),
        ("Plants, north field\nsize\n4.5\n3\n", None),
        ("Plants, north field\n\nsize\n4,5\n3\n", [4.5, 3]),
        ("size;age\n1,234;1\n2,500;2\n", [1.234, 2.5]),
        ("size\tmass\n1,234\t0,5\n2,500\t2\n", [1.234, 2.5]),
        ("size,age\n1.234,1\n2.500,2\n", [1.234, 2.5]),
        (",size\n0,4.5\n1,3\n", [4.5, 3]),
        ("size,note\n4.5,dry; bent\n3\n", [4.5, 3]),
        ('size,note\n4.5,"dry,\nbent"\n3,5" tall\n', [4.5, 3]),
        ("size,age\n,1\nNA,2\n4.5,\nn/a,3\n", [np.nan, np.nan, 4.5, np.nan]),
        ("size,,age\nNA,ash,1\n3,elm,2\n4,oak,3\n", [np.nan, 3, 4]),
        ("plot,size,152\n1,4.5,2.5\n2,3,2.75\n", [4.5, 3]),
    ],
)
def test_small_and_odd_tables(read, text, values):
    np.testing.assert_array_equal(read(text, types={"size": float})["size"], values or [4.5, 3])
    if values:
        np.testing.assert_array_equal(read(text)["size"], values)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
def test_western_letters(read, encoding):
    table = read("Größe (µm);Art\n1,5;Épicéa\n".encode(encoding))
    assert table.to_dict("list") == {"Größe (µm)": [1.5], "Art": ["Épicéa"]}


@pytest.mark.parametrize(
    ("encoding", "words"),
    [("cp1251", ["размер", "сосна", "берёза"]), ("cp932", ["大きさ", "すぎの木", "ひのき"])],
)
def test_another_code_page_is_guessed_aloud_or_stated(read, encoding, words):
    content = "{},kind\n1.5,{}\n2.5,{}\n".format(*words).encode(encoding)
    expected = {words[0]: [1.5, 2.5], "kind": words[1:]}
    with pytest.warns(UserWarning, match=f"read as {encoding}"):
        assert read(content).to_dict("list") == expected
    assert read(content, encoding=encoding).to_dict("list") == expected


def test_a_stray_byte_does_not_spoil_the_rest(read):
    content = "Größe,Art\n1,Épic".encode() + b"\xe9a\n"
    assert read(content).to_dict("list") == {"Größe": [1], "Art": ["Épicéa"]}


REFUSED = {
    "a word": (CLEAN.replace("0.125", "small"), "row 3, column 'size': 'small' is not"),
    "below a title": ("Plants\n\n" + CLEAN.replace("12\n", "#REF!\n"), "row 5, column 'age'"),
    "in the first row": (CLEAN.replace("4.5", "ca. 4.5"), "row 2, column 'size'"),
    "in the first row of one column": ("tree size\nbig\n1\n2\n", "row 2, column 'tree size'"),
    "after an empty row": ("a,b\n\nx,1\n1,2\n2,3\n", "row 3, column 'a'"),
    "a row of words": ("a,b\nlost,lost\n1,2\n2,3\n", "row 2, column 'a'"),
    "infinity": (CLEAN.replace("0.125", "inf"), "row 3, column 'size'"),
    "overflow": (CLEAN.replace("0.125", "1e999"), "row 3, column 'size'"),
    "underscore": (CLEAN.replace("0.125", "1_2"), "row 3, column 'size'"),
    "superscript": (CLEAN.replace("0.125", "10²"), "row 3, column 'size'"),
    "two decimal marks": (EUROPEAN.replace("0,125", "0.125"), "row 3, column 'size'.*one decimal"),
    "maybe a thousand": ("a\tb\n987\t1\n1,234\t2\n", "row 3, column 'a'.*1.234 or 1234"),
    "a thousand or a slip": ("a;b\n2,5;1\n1.234;2\n", "row 3, column 'a'.*1.234 or 1234"),
    "a thousand beside commas": ("a;b\n987;1,5\n1.234;2\n", "row 3, column 'a'.*1.234 or 1234"),
    "unquoted decimal comma": (CLEAN.replace("0.125", "0,125"), "row 3, column 4"),
    "all decimal commas unquoted": ("a,b\n1,5,2,5\n3,5,4,5\n", "row 2, column 3"),
    "a short row": (CLEAN.replace("0.125,", ""), "row 3, column 'age'.*ends early"),
    "an open quote": (CLEAN.replace("elm", '"elm'), "row 3: a quotation mark"),
    "ditto marks": ('a,note\n1,dry\n2,"\n3,"\n4,wet\n', "row 3, column 2: a quotation mark"),
    "totals": (CLEAN + "Total,1255.375,22\n", "row 5, column 'plant'.*summary"),
    "a second table": (CLEAN + "\n" + CLEAN, "row 6, column 'size'"),
    "no header": ("1.5,2\n3.5,4\n", "row 1: .* no header"),
    "no header over labels": ("ash,2\nelm,4\n", "row 1: .* no header"),
    "no rows": ("a,b\n", "no rows below"),
    "one column of text": ("a:b\n1:2\n3:4\n", "row 2, .* one column of text"),
    "dates among spaces": ("day x\n2024-03-01 10:00 4.5\n2024-03-02 10:00 5\n", "row 2, column 3"),
    "a detection limit": ("a,b\n0.3,1\n<0.1,2\n0.2,3\n", "row 3, column 'a'"),
    "true and false": ("a,b\n1,1\nTRUE,2\n0,3\n", "row 3, column 'a'"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "cannot be unpacked"),
    "empty": ("", "is empty"),
    "binary": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\x03\x00", "neither text nor an xlsx"),
    "a cut workbook": (b"PK\x03\x04 and no more", "cannot be read as an xlsx"),
    "cut UTF-16": (CLEAN.encode("utf-16")[:-3], "row 4: .* not valid utf-16"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_a_fault_is_named_with_its_place(read, fault):
    content, message = REFUSED[fault]
    with pytest.raises(fv.DataError, match=f"plants.csv.*{message}"):
        read(content)


def test_the_decimal_mark_can_be_stated(read):
    text = "a\tb\n987\t1\n1,234\t2\n"
    assert read(text, decimal=".")["a"].tolist() == [987, 1234]
    assert read(text, decimal=",")["a"].tolist() == [987, 1.234]


def test_points_between_semicolons_that_could_be_thousands_warn(read):
    with pytest.warns(UserWarning, match="row 2, column 'a'.*1.234 or 1234"):
        assert read("a;b\n1.234;1\n")["a"].tolist() == [1.234]


def test_types_choose_columns_however_they_are_written(read):
    text = "TREE , Size (cm),junk\n007,4.5,1\n8,3,x\n8a,,2\n"
    table = read(text, types={"size": float, "tree": str})
    expected = pd.DataFrame({"size": [4.5, 3, np.nan], "tree": ["007", "8", "8a"]})
    pd.testing.assert_frame_equal(table, expected)
    with pytest.raises(fv.DataError, match=r"no column 'tre'\. Did you mean 'TREE'"):
        read(text, types={"tre": str})


def test_floats_come_back_to_the_last_bit(read):
    values = np.random.default_rng(0).lognormal(0, 30, 200)
    assert read(pd.DataFrame({"x": values}).to_csv(index=False))["x"].tolist() == values.tolist()


def test_a_workbook_with_a_title_and_notes(tmp_path):
    rows = [["Plants"], [], [" plant", "size ", "age"], ["ash", 4.5, 3], [], ["elm", "0.125", 12]]
    path = workbook(tmp_path / "a.xlsx", Notes=[["Dry"]], Data=[*rows, ["oak", 1250.75, 7]])
    pd.testing.assert_frame_equal(fv.read_table(path), EXPECTED)


def test_several_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", May=[["x"], [1]], June=[["x"], [1.234], ["dry"], [2]])
    with pytest.raises(fv.DataError, match="'May', 'June'"):
        fv.read_table(path)
    assert fv.read_table(path, sheet="May")["x"].tolist() == [1]
    with pytest.raises(fv.DataError, match=r"a\.xlsx, sheet 'June', row 3, column 'x'"):
        fv.read_table(path, sheet="June")
    with pytest.raises(fv.DataError, match="Did you mean 'June'"):
        fv.read_table(path, sheet="Jun")


def test_formulas_give_their_results_and_are_never_gaps(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Data=[["x"], [1.234], ["=A2*2"]])
    with pytest.raises(fv.DataError, match=r"row 3, column 'x'.*formulas"):
        fv.read_table(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            # The stated range is also made too small, as some programs write it.
            new.writestr(name, part.replace(b"<v></v>", b"<v>2.468</v>").replace(b":A3", b":A2"))
    assert fv.read_table(tmp_path / "b.xlsx")["x"].tolist() == [1.234, 2.468]


def test_a_file_past_the_limit_is_refused(tmp_path):
    path = tmp_path / "huge.csv"
    path.touch()
    os.truncate(path, 50 * LARGEST_FILE)
    with pytest.raises(fv.DataError, match="10,000 MB, over the limit of 200 MB"):
        fv.read_table(path)


def test_a_workbook_counts_unpacked(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", Data=[["x"], *[[1]] * 1000])
    monkeypatch.setattr("fvphase.data.sources.LARGEST_FILE", 2 * path.stat().st_size)
    with pytest.raises(fv.DataError, match="unpacked"):
        fv.read_table(path)


def test_wrong_arguments(tmp_path, read):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(fv.DataError, match="cannot be read"):
            fv.read_table(path)
    for name, value in {"decimal": ";", "types": ["a"], "encoding": "x", "sheet": "A"}.items():
        with pytest.raises(fv.DataError, match=name):
            read(CLEAN, **{name: value})
