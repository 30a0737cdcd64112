"""Tables whose header is not simply a row of our names."""

import csv
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.processes import ROOT

from rbhpc import InputError, Parameter
from rbhpc.core import sampling
from rbhpc.core.parameters import ParameterSpace
from rbhpc.core.tables import Column, Lookup, joined, open_table, read_table

COLUMNS = Column("V", "V"), Column("T_w", "K")
EXPECTED = [[0.04, 293.15], [0.0505, 298.15]]
RECORD = ROOT.parent / "shared" / "magnets" / "M9_2017.03.10-every10th.txt"


def read(tmp_path, text, columns=COLUMNS, **headers):
    (tmp_path / "in.txt").write_text(text)
    return read_table(tmp_path / "in.txt", columns, Lookup(headers))


@pytest.mark.parametrize(
    "text",
    [
        "V [mV]\tV_shunt [V]\tT_w [°C]\n40\t1\t20\n50.5\t2\t25\n",
        "V [mV]  h (W/(m^2 K))  T_w (deg C)\n40 1 20\n50.5 2 25\n",
        "V / mV;T_w in degC\n40;20\n50,5;25\n",
        "V, mV;T_w, °C\n40;20\n50,5;25\n",
        "V,T_w\nmV,degC\n40,20\n50.5,25\nV,T_w\nmV,degC\n",
        "run V T_w\n- [mV] [degC]\n1 40 20\n2 50.5 25\n",
        "# V T_w\n# mV degC\n40 20\n50.5 25\n",
        "# V T_w\n# mV degC\n40 20\n# V T_w\n# mV degC\n# V and T_w rise\n50.5 25\n",
        "V,T_w\n# units: mV,degC\n40,20\n50.5,25\n",
        "V,T_w\n40 mV,20 °C\n0.0505,25degC\n",
        "V [kV];T_w\n40 mV;293,15\n50,5 mV;77 degF\n",
        "# T_w V\nV T_w\n0.04 293.15\n0.0505 298.15\n",
        "# T_w,V\n# V,T_w\n0.04,293.15\n#1,2\n0.0505,298.15\n",
        "V = 3\nV T_w note\n0.04 293.15 x\n0.0505 298.15\n",
        'V,T_w\n# the 3" pipe\n0.04,293.15\n0.0505,298.15\n',
        "| V | T_w |\n|---|---|\n| 0.04 | 293.15 |\n| 0.0505 | 298.15 |\n",
        "16\tHL31\nDate\t\tV\tT_w\tP\t\nx\t0.04\t293.15\t7\t\nx\t0.0505\t298.15\t7\t\n",
        "Date\t\tV\tT_w\tP\n1 May\t0.04\t293.15\t7\n2 May\t0.0505\t\t298.15\t7\n",
        "Date      V  \t T_w\nx\t0.04\t293.15\nx\t0.0505\t298.15\n",
        "\tV\tT_w\n0\t0.04\t293.15\n1\t0.0505\t298.15\n",
        "note\tV\tT_w\n\t0.04\t293.15\nso so\t0.0505\t298.15\n",
    ],
)
def test_layouts_and_units_read_alike(tmp_path, text):
    with warnings.catch_warnings(action="error"):
        assert read(tmp_path, text).numbers == pytest.approx(np.array(EXPECTED), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Date\t\tV\tT_w\tP\nx\t1\t2\t3\t\n",
            r"(?s)two ways.*V = '2', T_w = '3'.*V = '1', T_w = '2'",
        ),
        ("# V T_w\nU T\n1 2\n", "line 2: the header must name V, T_w"),
        ("V\tT_w out\n1\t20 degC\n", "must name T_w"),
        ("V [A],T_w\n1,2\n", "column 'V \\[A\\]'.*dimensions differ"),
        ("V,T_w\nmV,celcius\n1,2\n", "'celcius' is no known unit"),
        ("V [mV],T_w\nV,K\n1,2\n", "in 'mV', and in 'V'"),
        ("V,T_w\n1 A,2\n", "line 2: V is '1 A'.*dimensions differ"),
        ("day V T_w\nmV K\n1 2 3\n", "2 units for 3 columns"),
        ("run V T_w P\n1 2 3 4\n1 2 3 4\n2 3 4\n", "line 4: 3 cells"),
        ("run id V T_w P\n1 2 3 4\n", "line 2: 4 cells"),
        ("V,T_w\n1,2\n1,2\nT_w,V\n3,4\n", "line 4: another header"),
        ("# V T_w\n1 2\n# T_w V\n2 1\n", "line 3: another header"),
        ("# V T_w [degC]\n1 2\n# V T_w [degF]\n1 2\n", "line 3: another header"),
        ("V,T_w\nmV,degC\n1,2\nV,T_w\nV,degF\n1,2\n", "line 5: another header"),
        ("# V T_w\n# mV degC\n1 2\n# V T_w\n# V degF\n1 2\n", "line 5: another header"),
        ("V T_w degF\n1 2\n", r"write T_w \[degF\]"),
        ("V,T_w\n1,2\n#DIV/0!,4\n", "line 3: V is '#DIV/0!'"),
    ],
)
def test_what_would_be_a_guess_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_labs_names_are_mapped_to_ours(tmp_path):
    text = "Ucoil [mV],T_w,Tin\n40,0,20\n50.5,0,25\n"
    table = read(tmp_path, text, V="Ucoil", t_w="tin [degC]")
    assert np.allclose(table.numbers, EXPECTED) and table.other_names == ["T_w"]
    assert read(tmp_path, text, V="Ucoil []").numbers[0, 0] == 40
    with pytest.raises(InputError, match="Did you mean 'Tin'"):
        read(tmp_path, text, V="Ucoil", T_w="Tinn")
    with pytest.raises(InputError, match="in 'V', and in 'mV'"):
        read(tmp_path, text, V="Ucoil [V]")


def test_a_model_without_units_takes_si_alone(tmp_path):
    with pytest.warns(UserWarning, match="states no unit"):
        assert read(tmp_path, "V [V]\n2\n", ["V"]).numbers.tolist() == [[2]]
    with pytest.raises(InputError, match=r"--column 'V=V \[\]'"):
        read(tmp_path, "V [mV]\n2\n", ["V"])


@pytest.mark.parametrize("heading", ["Tw", "T_ww", "T_w_degC", "mean T_w", "T-w [K]", "T_w2"])
def test_a_near_name_is_not_passed_over(tmp_path, heading):
    text = f"V,{heading}\n1,2\n"
    with pytest.warns(UserWarning, match="is not read as T_w"):
        read(tmp_path, text, ["V", Column("T_w", is_required=False)])
    with pytest.raises(InputError, match="is not read as T_w"):
        read(tmp_path, text, ["V", Column("T_w", is_required=False, has_default=True)])


def test_a_row_of_totals_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="line 4 is labelled 'Total'"):
        read(tmp_path, "run,V,T_w\na,1,2\nb,1,2\nTotal,2,4\n")


def test_a_training_file_takes_names_units_and_nominal_values(tmp_path):
    space = ParameterSpace((Parameter("V", 0, 1, "V"), Parameter("h", 1, 9, nominal=2)))
    (tmp_path / "in.csv").write_text("U\n40\n50\n")
    with pytest.warns(UserWarning, match="no column h"):
        points = sampling.from_file(space, tmp_path / "in.csv", {"V": "U [mV]"})
    assert points.tolist() == [[0.04, 2], [0.05, 2]]


@pytest.mark.skipif(not RECORD.exists(), reason="LNCMI's record is not here")
def test_a_real_record_is_read_under_its_own_names():
    table = read_table(RECORD, [Column("T_w", "K"), "Icoil1"], Lookup({"T_w": "Tin1 [degC]"}))
    assert np.allclose(
        table.numbers, np.loadtxt(RECORD, skiprows=2, usecols=(3, 17)) + np.array([273.15, 0])
    )


LABELS = st.text("ab .,;#é'\"=\t-1", max_size=5)
NUMBERS = st.floats(-1e6, 1e6, allow_subnormal=False).map("{:.5e}".format)


@given(st.lists(st.tuples(LABELS, NUMBERS, NUMBERS), min_size=1, max_size=4), st.data())
def test_the_quick_way_reads_as_the_general_one(tmp_path_factory, rows, data):
    delimiter, mark = data.draw(st.sampled_from(",;\t|")), data.draw(st.sampled_from(".,"))
    path = tmp_path_factory.getbasetemp() / "written.csv"
    with path.open("w", newline="") as file:
        cells = [(a.replace(".", mark), label, b.replace(".", mark)) for label, a, b in rows]
        csv.writer(file, delimiter=delimiter).writerows([("V", "note", "T_w"), *cells])
    header, blocks = open_table(path, COLUMNS)
    block = joined(blocks)
    notes = [row[1] for row in csv.reader(block[1], delimiter=delimiter, skipinitialspace=True)]
    for table in (header.parse(block), header._parse_any(block)):
        assert table.numbers.tolist() == [[float(a), float(b)] for _, a, b in rows]
        assert table.other_columns == [notes]


SHEET = [["Run 7"], [], ["note", "V", "T_w [°C]"], ["", "mV"], ["a,\nb", 40, 20], [7, "50,5", 25.0]]


def write_xlsx(path, **sheets):
    from openpyxl import Workbook

    book = Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def write_ods(path, **sheets):
    from odf import opendocument, table, text

    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for value in row or [""]:
                is_text = isinstance(value, str)
                kind = (
                    {"valuetype": "string"} if is_text else {"valuetype": "float", "value": value}
                )
                line.addElement(cell := table.TableCell(**kind))
                for paragraph in str(value).split("\n"):
                    cell.addElement(text.P(text=paragraph))
    book.save(path)


@pytest.mark.parametrize(("name", "write"), [("in.xlsx", write_xlsx), ("in.ods", write_ods)])
def test_spreadsheets_read_as_text_does(tmp_path, name, write):
    path = tmp_path / name
    write(path, notes=[["nothing here"]], data=SHEET)
    table = read_table(path, COLUMNS)
    assert np.allclose(table.numbers, EXPECTED) and list(table.lines) == [5, 6]
    assert table.other_columns == [["a,\nb", "7"]]

    write(path, one=SHEET, two=[[], [], [None if "x" in name else "", "V", "T_w"], ["", 1, 2]])
    with pytest.raises(InputError, match="sheets one, two"):
        read_table(path, COLUMNS)
    table = read_table(path, COLUMNS, Lookup(sheet="two"))
    assert table.numbers.tolist() == [[1, 2]] and list(table.lines) == [4]

    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="cannot be read as a spreadsheet"):
        read_table(path, COLUMNS)


def test_a_stray_cell_far_away_is_refused(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active["A1"], book.active["XFD1048576"] = "V", 1
    book.save(tmp_path / "in.xlsx")
    with pytest.raises(InputError, match="1,048,576 rows and 16,384 columns"):
        read_table(tmp_path / "in.xlsx", COLUMNS)

    write_ods(tmp_path / "small.ods", data=[["V", "T_w"], [1, 2]])
    with (
        zipfile.ZipFile(tmp_path / "small.ods") as old,
        zipfile.ZipFile(tmp_path / "in.ods", "w") as new,
    ):
        for name in old.namelist():
            content = old.read(name)
            for tag, what in ((b"row", b"rows"), (b"cell", b"columns")):
                start = b"<table:table-" + tag
                content = content.replace(start, start + b' table:number-%s-repeated="8000"' % what)
            new.writestr(name, content)
    with pytest.raises(InputError, match="16,000 rows and 16,000 columns"):
        read_table(tmp_path / "in.ods", COLUMNS)


def test_a_temperature_is_not_taken_for_the_time(tmp_path):
    path, columns = tmp_path / "in.csv", [Column("t", "s", is_time=True), Column("P")]
    path.write_text("Time [min],T,P\n1,20,3\n")
    with pytest.warns(UserWarning, match="'T' is not read as t"):
        assert read_table(path, columns).numbers.tolist() == [[60, 3]]
    path.write_text("T,P\n20,3\n")
    with pytest.warns(UserWarning, match="'T' is read as t"):
        read_table(path, columns)


def test_a_nominal_value_does_not_stand_in_silently_beside_unread_columns(tmp_path):
    (path := tmp_path / "in.csv").write_text("I [Amps],htc\n2 # at noon,8e4\n")
    columns = [Column("I", "A"), Column("h", is_required=False, has_default=True)]
    with pytest.warns(UserWarning, match="no column for h.*htc"):
        assert read_table(path, columns).numbers.tolist() == [[2]]


def test_a_deviation_has_the_unit_of_its_measurement(tmp_path):
    (path := tmp_path / "in.csv").write_text("T [degF],T_sigma\n32,1.8\n")
    columns = [Column("T", "K"), Column("T_sigma", "K", is_difference=True, follows="T")]
    assert read_table(path, columns).numbers[0] == pytest.approx([273.15, 1])


@pytest.mark.parametrize("row", ['{}\t"\n', '{}\t"\t\n'])
def test_ditto_marks_swallow_no_row(tmp_path, row):
    (path := tmp_path / "in.txt").write_text("I\tnote\n1\tcold\n" + row.format(2) + row.format(3))
    with pytest.raises(InputError, match="quote that stands alone"):
        read_table(path, ["I"])
