import gzip
import os

import numpy as np
import pandas as pd
import pytest

import fvphase as fv


@pytest.mark.parametrize(
    "text",
    [
        '"plot" "size"\n"1" 7 4.5\n"2" 8 3.25\n',
        "plot size\n4 7 4.5\n9 8 3.25\n",
        '"plot","size"\n"1",7,4.5\n"2",8,3.25\n',
        '"plot";"size"\n"ash";7;4,5\n"elm";8;3,25\n',
        "plot\tsize\nash\t7\t4.5\nelm\t8\t3.25\n",
        "size\tremarks\n1\t4.5\t\n2\t3.25\t\n",
        "size\tmass\n1\t4.5\t\n2\t3.25\t7\n",
        # These only end with a separator.
        "t\tsize\n1\t4.5\t\n2\t3.25\t\n",
        "id;size;note\n1;4,5;2;\n2;3,25;1;\n",
        "mass,size\n1,4.5,\n2,3.25,\n",
    ],
)
def test_row_names_shift_no_column(read, text):
    assert read(text)["size"].tolist() == [4.5, 3.25]


def test_row_names_that_may_be_a_column_warn(read):
    with pytest.warns(UserWarning, match="R's row names"):
        assert read("size\tmass\n1\t4.5\t\n2\t3\t\n")["size"].tolist() == [1, 2]


def test_a_hash_may_begin_a_comment_a_tag_or_an_error(read):
    with pytest.warns(UserWarning, match="row 3: the row begins with '#B', and was read as data"):
        assert read("tag,x\nA,1\n#B,2\nC,3\nD,4\n")["tag"].tolist() == ["A", "#B", "C", "D"]
    with pytest.warns(UserWarning, match="'#4', and was read as data"):
        assert read("sieve,x\n#4,1\n#8,2\nPan,3\n")["x"].tolist() == [1, 2, 3]
    for first, second, third in [("0-4", "5-9", "10+"), ("09:00", "09:30", "10:00")]:
        with pytest.warns(UserWarning, match="left out as a comment"):
            assert read(f"a,x\n{first},1\n#{second},2\n{third},3\n")["x"].tolist() == [1, 3]
    assert read("tag,x\nA,1\n# B,2\n#wet,windy\nC,3\nD,4\nE,5\n")["x"].tolist() == [1, 3, 4, 5]
    assert read("tag,x\n#ash,1\n#elm,2\n")["tag"].tolist() == ["#ash", "#elm"]
    assert read("t x\n0 1\n1 2 # lid opened\n2 3\n")["x"].tolist() == [1, 2, 3]
    assert read('tag,x\nA,1\n"#B",2\nC,3\nD,4\n')["x"].tolist() == [1, 2, 3, 4]
    assert read("t,x\n0,1\n#1,2\n2,3\n3,4\n")["x"].tolist() == [1, 3, 4]
    assert read("tag,x\n#1,1\n#2,2\n#3,3\n")["tag"].tolist() == ["#1", "#2", "#3"]
    assert read("t,x\n0,1\n#N/A,2\n2,3\n")["x"].tolist() == [1, 2, 3]
    assert list(read("#,x\n1,2\n2,3\n")) == ["#", "x"]
    assert list(read("# of fish,x\n1,2\n2,3\n")) == ["# of fish", "x"]


def test_a_comment_is_the_header_only_for_want_of_another(read):
    assert list(read("# Source: Kew\ndate,c\n2024-03-01,1.5\n")) == ["date", "c"]
    assert list(read("# north, wet\nt,x\n# dry, windy\n0,1.5\n")) == ["t", "x"]
    assert list(read("# t,x\ns,mm\n0,1.5\n1,2\n")) == ["t", "x"]
    assert list(read("#kind,note\nash,\nelm,dry\nfir,wet\n")) == ["#kind", "note"]
    assert list(read("#t,x\n0,\n1,2\n2,3\n")) == ["#t", "x"]
    assert list(read("Exported,today\n\n#t,x\n0,1.5\n")) == ["#t", "x"]
    assert list(read("#t x\n0 1.5\n")) == ["t", "x"]
    assert list(read("#t,x\n0,1.5\n", types={"t": float})) == ["t"]


def test_a_title_as_wide_as_the_table_above_a_commented_header(read):
    assert list(read("Seed batch, May\n# t,c\n0,1.5\n1,2\n")) == ["t", "c"]
    assert list(read("Survey\n\n# t,c\n1,2\n2,5\n")) == ["t", "c"]
    assert list(read("Survey\n\n#\tc\n1\t0.5\n2\t1.5\n")) == ["#", "c"]
    assert read("size\n# wet, windy\n1,5\n2,5\n")["size"].tolist() == [1.5, 2.5]
    assert list(read("t c\n# lid opened\n0 1.5\n1 2\n")) == ["t", "c"]
    with pytest.warns(UserWarning, match="rows 1 and 2: either .* '# t c N' was used"):
        assert list(read("Oxygen over time\n# t c N\n0 1.5 2\n1 2 3\n")) == ["t", "c", "N"]
    text = "Pond survey\n# depth oxygen\n0 1.5\n1 2\n"
    with pytest.warns(UserWarning, match="'Pond survey' was used"):
        read(text)
    assert list(read(text, header=2)) == ["depth", "oxygen"]
    assert read(text, types={"oxygen": float})["oxygen"].tolist() == [1.5, 2]


def test_rules_and_repeated_headers(read):
    assert read("| a | n |\n|---|---|\n| x | 1 |\n| y | 2 |\n")["n"].tolist() == [1, 2]
    with pytest.raises(fv.DataError, match=r"row 4.*repeats the header"):
        read("t,c\n0,1\n1,2\nt,c\n2,3\n3,4\n")


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'.", "\u202f,"])
def test_a_long_column_with_thousands(read, marks):
    values = np.random.default_rng(0).normal(0, 1e6, 600).round(2)
    cells = [f"{each:,.2f}".translate(str.maketrans(",.", marks)) for each in values]
    cells[5:7], values[5:7] = ["", "n/A"], np.nan

    def column(cells):
        return read("k;x\n" + "".join(f"{k};{cell}\n" for k, cell in enumerate(cells)))["x"]

    np.testing.assert_array_equal(column(cells), values)
    for slip in ("12,34.5", "0,123.5", "1,2345.5", "-0,123.5"):
        with pytest.raises(fv.DataError, match="row 602, column 'x'"):
            column([*cells, slip.translate(str.maketrans(",.", marks))])


def test_names_with_units_among_spaces(read):
    assert list(read("# t (s) dry mass\n0 1.5 2\n1 2.5 3\n")) == ["t (s)", "dry", "mass"]
    assert list(read("t    dry mass\n0    1.5\n1    2.5\n")) == ["t", "dry mass"]


def test_a_row_of_units_is_kept_aside(read):
    table = read("time step,dry mass\nd,g\n0,1.5\n1,2.5\n")
    assert table.to_dict("list") == {"time step": [0, 1], "dry mass": [1.5, 2.5]}
    assert table.attrs["units"] == {"time step": "d", "dry mass": "g"}


def test_repeated_names_are_numbered(read):
    text = "a,a,a.1,a\n1,2,3,---\n5,6,7,8\n"
    assert read(text).iloc[1].to_dict() == {"a": 5, "a.2": 6, "a.1": 7, "a.3": 8}
    assert read(text, types={"a": float, "a.2": float}).iloc[0].tolist() == [1, 2]


def test_classes_among_numbers_stay_text(read):
    assert read("age n\n0 5\n1 4\n2+ 3\n0 6\n1 5\n2+ 1\n")["age"][2] == "2+"
    assert read("sieve,g\n2,5\n0.5,4\nPan,3\n")["sieve"].tolist() == ["2", "0.5", "Pan"]


def test_the_header_can_be_stated(read):
    assert read("2019,2020\n31,44\n38,47\n", header=1)["2020"].tolist() == [44, 47]
    assert read("31\n38\n", header=False)["column 1"].tolist() == [31, 38]
    assert read("31,44\n38,47\n", header=False, decimal=".").shape == (2, 2)
    with pytest.raises(fv.DataError, match="one number or two"):
        read("31,44\n38,47\n", header=False)
    text = "Run,7\n\nBin,Size,,Count\n,from,to,\n,um,um,\n1,2,3,50\n2,3,4.5,30\n"
    table = read(text, header=[3, 4, 5])
    assert table.iloc[1].to_dict() == {"Bin": 2, "Size from": 3, "Size to": 4.5, "Count": 30}
    assert read("x;y;z\n" * 600 + "a,b\n1,2\n", header=601).to_dict("list") == {"a": [1], "b": [2]}
    for header in (0, True, "1", [], 9):
        with pytest.raises(fv.DataError, match="header is"):
            read("a,b\n1,2\n", header=header)


def test_more_codes_for_a_gap(read):
    table = read("a;b;c\n-9999,0;n.d.;x\n1,5;n.d.;-9999\n2;3;NA\n", missing=[-9999, "n.d."])
    expected = {"a": [np.nan, 1.5, 2], "b": [np.nan, np.nan, 3], "c": ["x", None, "NA"]}
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


ROWS = 3000
LONG = "".join(f"{k},{k}.5,ash\n" for k in range(ROWS))


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("fvphase.data.sources.BLOCK", 1000)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,low,ash", ", column 'b': 'low' is not"),
        ("1,inf,ash", ", column 'b': 'inf' is not"),
        ("1", ", column 'b': .* ends early"),
        ("1,2,5,ash", ", column 4"),
        ('1,"2"5,ash', ": a quotation mark"),
        ('1,2,"ash', ": a quotation mark"),
        ('1,2,"\n3,4,"', ", column 3: a quotation mark"),
    ],
)
def test_a_fault_far_below_the_head_is_placed(read, small_blocks, row, message):
    with pytest.raises(fv.DataError, match=f"row {ROWS + 5}{message}"):
        read(f'a,b,c\n{LONG}\n# a pause\n1,2,"two\nlines"\n{row}\n{LONG}')


def test_what_first_appears_far_below_the_head_is_read(read, small_blocks):
    note = "a line,\n\n# and more\n" * 200
    late = f'NA,"1,250.5",Épicéa \n,,\n1,2\n1,2,"{note}",\n'
    table = read(f"a,b,c\n{LONG}{late}{LONG}".encode("cp1252"))
    assert len(table) == 2 * ROWS + 3
    assert table["b"].sum() == ROWS**2 + 1254.5
    assert table["c"][[ROWS, ROWS + 2]].tolist() == ["Épicéa", note.strip()]


def test_a_wide_table(read):
    frame = pd.DataFrame(np.arange(6000).reshape(3, -1) / 4).add_prefix("c")
    frame.insert(0, "site", ["NA", "EU", "AS"])
    frame["note"] = ["x", "NA", "y"]
    pd.testing.assert_frame_equal(read(frame.to_csv(index=False)), frame)


def test_a_packed_file_counts_unpacked(read, monkeypatch):
    monkeypatch.setattr("fvphase.data.sources.LARGEST_FILE", 1000)
    with pytest.raises(fv.DataError, match="unpacked"):
        read(gzip.compress(b"a\n" + b"1\n" * 1000))


def test_running_out_of_memory_is_explained(read, monkeypatch):
    monkeypatch.setattr(pd, "read_csv", lambda *_, **__: np.empty(2**55))
    with pytest.raises(fv.DataError, match="does not fit in the memory"):
        read("a,b\n1,2\n")


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="pipes have no names")
def test_a_pipe():
    out, into = os.pipe()
    os.write(into, b"a,b\n1,2\n")
    os.close(into)
    assert fv.read_table(f"/dev/fd/{out}").to_dict("list") == {"a": [1], "b": [2]}
    os.close(out)
