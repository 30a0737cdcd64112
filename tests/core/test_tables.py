import numpy as np
import pytest

from rbhpc import InputError
from rbhpc.core.tables import joined, open_table, read_table

CLEAN = "k,h\n1.5,80000\n0.25,2e-3\n"


def read(tmp_path, content):
    path = tmp_path / "in.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    header, blocks = open_table(path, ("k", "h"))
    return header.parse(joined(blocks))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.rstrip(),
        "k;h\n1,5;80000\n0,25;2E-03\n",
        "sep=;\nk;h\n1,5;80 000\n0,25;0,002\n;\n",
        '"k","h"\n"1,5","80000"\n"0,25","0,002"\n',
        "k\th\n1.5\t80000\n0.25\t2e-3\n",
        "  k     h\n  1.5   8.0D+04\n 0.25   2.0d-3\n",
        "# k h\n1.5 80000\n# a remark\n0.25 2e-3\n",
        "Essai de décembre\n\nk, h\n\n1.5, 80000\n,\n0.25, 2e-3\n".encode("cp1252"),
        "h,k\n80000,1.5\n2e-3,0.25\n",
        "K,H,\n1.5,80000,\n0.25,2e-3,\n",
        "k,h\n1.5,80000\nk,h\n0.25,2e-3\n",
    ],
)
def test_ordinary_files_read_alike(tmp_path, content):
    table = read(tmp_path, content)
    assert table.numbers.tolist() == [[1.5, 80000], [0.25, 2e-3]]
    assert not table.faults and not table.other_names


def test_other_columns_are_kept_as_text(tmp_path):
    table = read(tmp_path, 'run,k,note,h\n#1,1,"a, b\nc",2\n007,3,,4\n')
    assert table.other_names == ["run", "note"]
    assert table.other_columns == [["#1", "007"], ["a, b\nc", ""]]


def test_letter_case_counts_where_it_tells_names_apart(tmp_path):
    (tmp_path / "in.csv").write_text("l,L\n1,2\n")
    assert read_table(tmp_path / "in.csv", ("L", "l")).numbers.tolist() == [[2, 1]]


def test_a_bad_row_spoils_only_itself(tmp_path):
    table = read(tmp_path, "k,h\n1,2\n1,n/a\n1,5,2,5\n3\n5,6\n")
    assert np.isfinite(table.numbers).all(axis=1).tolist() == [True, False, False, False, True]
    assert "h is 'n/a'" in table.faults[3] and "4 cells" in table.faults[4] and 5 in table.faults


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("k,h\n", "no rows"),
        ("k,hh\n1,2\n", "Did you mean 'hh'"),
        ("k,h,k\n1,2,3\n", "line 1: 'k' repeats"),
        ('k,h\n1.5,"80,000"\n', "line 2: '80,000' could have"),
        ("k;h\n1,5;80.000\n", "line 2: '80.000' could have"),
        ('k,h,note\n1,2,"open\n3,4,x\n', "quotes"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
