"""A table gives the same numbers however it is spelled, or a refusal that names the cause."""

import codecs
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from store.errors import FormatError
from store.formats.reading import declare, identify
from store.formats.source import Source
from store.settings import Settings
from tests.formats import samples

NAN = np.nan
LIMITS = Settings().file_limits


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """The reader without the process around it, which would take most of the time."""
    path = tmp_path_factory.mktemp("tables") / "table"

    def read_table(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        source = Source(path, "table", LIMITS, len(content))
        (table,) = declare(source, identify(source))
        return table.load(), table.columns, {warning["code"] for warning in source.warnings}

    return read_table


_ENCODINGS = [
    *((b"", name) for name in ("utf-8", "utf-8-sig", "cp1252", "mac-roman", "cp437")),
    *((b"", name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
]
_TITLES = [
    [],
    ["Spectrum of sample 7"],
    ["Run 12 at 20 °C", "Date: 2024-01-02 10:15:00", "Exposure (µs): 100", ""],
    ["# exported by version 2.1", "# 3 columns"],
    ["[Header]", "Points=25", "Gain=1.5", "[Data]"],
    ["Operator{s}Müller", "Integration time{s}0.5", "", ""],
]
_FOOTERS = [[], ["End of data"], ["", "Exported 2024-01-02", "Page 1 of 1"], [">>>>>End<<<<<"]]
_DIALECTS = [(",", "."), (", ", ".")] + [(s, m) for s in (";", "\t", " ", "   ") for m in ".,"]


@st.composite
def spelled_tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.integers(4, 30)), draw(st.integers(1, 5))
    separator, mark = draw(st.sampled_from(_DIALECTS))
    style = draw(
        st.sampled_from(
            ["{:.4f}", "{:.6e}", "{:+.2E}", "{!r}", "{:10.2f}", "{:.0f}", "{:.3f}", "{:g}"]
        )
    )
    numbers = rng.normal(size=shape) * 10.0 ** draw(st.integers(0, 4))
    cells = [[style.format(number) for number in row] for row in numbers.tolist()]
    values = np.array(cells, float)
    if shape[1] > 1 and draw(st.booleans()):
        for row in rng.choice(shape[0], 2, replace=False):
            column = rng.integers(shape[1])
            gap = draw(st.sampled_from(["NaN", "n/a", ""] if separator.strip(" ") else ["NaN"]))
            cells[row][column], values[row, column] = gap, NAN
    quote = draw(st.sampled_from(["", '"'])) if separator in ",;" else ""
    end = draw(st.sampled_from(["", separator]))
    lines = [
        separator.join(quote + cell.replace(".", mark) + quote for cell in row) + end
        for row in cells
    ]
    for _ in range(draw(st.integers(0, 2))):
        empty = draw(st.sampled_from(["", "  ", separator * (shape[1] - 1)]))
        lines.insert(rng.integers(len(lines) + 1), empty)
    names = ["t/µs", "counts", "dark", "Ch1", "ratio"][: shape[1]]
    headed = draw(st.booleans())
    above = [line.format(s=separator) for line in draw(st.sampled_from(_TITLES))]
    above += [separator.join(names)] * headed
    ending = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    text = ending.join(above + lines + draw(st.sampled_from(_FOOTERS)))
    mark_bytes, encoding = draw(st.sampled_from(_ENCODINGS))
    content = mark_bytes + (text + ending * draw(st.integers(0, 2))).encode(encoding)
    whole = np.array_equal(values, values.round(), equal_nan=True)
    ambiguous = ""
    if (shape[1], mark) == (1, ",") or ((shape[1], separator) == (2, ",") and whole):
        ambiguous = "decimal comma or two whole numbers"
    if style == "{:.3f}" and mark == ",":
        ambiguous = "decimal comma or two whole numbers|no other number tells which"
    return content, values.squeeze(), names if headed else None, ambiguous


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(spelled_tables())
def test_every_mix_of_spellings_gives_the_same_numbers(read, table):
    content, expected, names, ambiguous = table
    try:
        values, columns, _ = read(content)
    except FormatError as refusal:
        if ambiguous and re.search(ambiguous, str(refusal)):
            return
        raise
    np.testing.assert_array_equal(values, expected)
    assert names is None or columns[1:] == names[1:]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 2 3 4\n", [1, 2, 3, 4]),
        ("0.25,0.5,0.25", [0.25, 0.5, 0.25]),
        ("7\n", [7]),
        ("x,y\n1,20\n5,31\n", [[1, 20], [5, 31]]),
        ("0,1,0\n1,4,1\n0,1,0\n", [[0, 1, 0], [1, 4, 1], [0, 1, 0]]),
        ("1,10\n2,35\n3,20\n4,7\n", [[1, 10], [2, 35], [3, 20], [4, 7]]),
        ("0,05\n1,5\n-2,25\n", [0.05, 1.5, -2.25]),
        ("t;y\n1;1.234,5\n2;987,25\n", [[1, 1234.5], [2, 987.25]]),
        ('t,y\n1,"1,234.5"\n2,987.25\n', [[1, 1234.5], [2, 987.25]]),
        ('t,y\n"0,5","1,25"\n"1,5","2,75"\n', [[0.5, 1.25], [1.5, 2.75]]),
        ("sep=;\nt;y\n1;2,5\n2;3,5\n", [[1, 2.5], [2, 3.5]]),
        ("1.0D+02 −2.5\n2.0D-01 ３.5\n", [[100, -2.5], [0.2, 3.5]]),
        ("t,y\n1,#N/A\n2,-\n3,inf\n4,1.5\n", [[1, NAN], [2, NAN], [3, np.inf], [4, 1.5]]),
        (",0,1\n0,1.5,2.5\n1,3.5,4.5\n", [[0, 1.5, 2.5], [1, 3.5, 4.5]]),
        ("name,y,z\na,1.5,2\nb,2.5,3\nc,3.5,4\n", [[1.5, 2], [2.5, 3], [3.5, 4]]),
        ("t\t\ty\n1\t\t2.5\n2\t3.5\n3\t\t4.5\n", [[1, 2.5], [2, 3.5], [3, 4.5]]),
        ("t,y\n1,2.5\n# lamp changed\n2,3.5\n", [[1, 2.5], [2, 3.5]]),
        ("t\ty\n\t0\n2\t15\n3\t7\n", [[NAN, 0], [2, 15], [3, 7]]),
        ('Report\n""\ny\n""\n1.5\n""\n2.5\n', [NAN, 1.5, NAN, 2.5]),
        ('n,"t\n(s)",y\n"a\nb",1,2.5\nc,2,3.5\nd,3,1\n', [[1, 2.5], [2, 3.5], [3, 1]]),
        ("n,t,y\na,1,2.5\nb,2,3.5\nTotal,3,6\n", [[1, 2.5], [2, 3.5]]),
        (" ,Label,Area\n1,,2.5\n2,,3.5\n3,Mean,3\n4,SD,0.7\n", [[1, 2.5], [2, 3.5]]),
        ("day,y\n2 Jan 2024,1.5\n3 Jan 2024,2.5\n", [1.5, 2.5]),
        ("at,y\n2024-01-02 10:00:00,1.5\n2024-01-02 10:00:01,2.5\n", [1.5, 2.5]),
        ("1 234,5\n2 345,25\n", [[1, 234.5], [2, 345.25]]),
        ("1\u00a0234,5\n999,25\n", [1234.5, 999.25]),
    ],
)
def test_odd_but_plain_tables(read, text, expected):
    np.testing.assert_array_equal(read(text)[0], expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("12,5\n13,25\n11,75\n", "decimal comma or two whole numbers"),
        ("t\ty\n1\t1,234\n2\t987\n", "'1,234' in line 2 may be 1.234 or 1234"),
        ("t\ty\n1\t1.520\n2\t987\n", "'1.520' in line 2 may be 1.520 or 1520"),
        ("t\ty\nabout 1\t0\n2\t15\n3\t7\n", "'about 1' in line 2"),
        ("y\n1.5\n2.5\n4.75-\n", "'4.75-' in line 4"),
        ("1;2,5\n2;3.5\n3;4,5\n", "mixes decimal marks"),
        ("t,y\n1,2.5\n2,3.5x\n3,4.5\n", "'3.5x' in line 3, column 2"),
        ("t,y\n1,2.5\n2,3.5\n3,<0.1\n", "'<0.1' in line 4"),
        ("1 2 3\n4 5\n7 8 9\n", "line 2, '4 5', has 2 cells"),
        ("t,y,z\n1,2.5,3\n2,3.5,4\n3,4", "line 4"),
        ("1.5\n2.5\n3.5\noverload\n4.5\n5.5\n6.5\n", "'overload' in line 4"),
        ("only words\nhere\n", "no rows of numbers"),
    ],
)
def test_what_is_ambiguous_or_spoilt_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(FormatError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("t,y\n1,\n2,3.5\n3,4.5\n", "missing_values"),
        ("0,1,2\n0.5,1.5,0.25\n", "numbered_first_row"),
        ("t y\nabout 1 0\n2 15\n3 7\n", "lines_skipped"),
        ("1,10\n2,35\n3,20\n4,7\n", "comma_taken_as_separator"),
        ("-1.5-2.5 3\n1 2 3\n4 5 6\n", "lines_skipped"),
        ("1.5\n\n2.5\n", "empty_rows_skipped"),
        ("when,y,z\n10:15:00,1.5,2\n10:15:01,2.5,3\n", "columns_skipped"),
        ("t,y\n1,2.5\n2,3.5\n3,1.5\nMean,2.5\n", "lines_skipped"),
    ],
)
def test_what_is_left_out_gets_a_warning(read, text, code):
    assert code in read(text)[2]


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [("Время измерения", "cp1251"), ("測定時間の値", "cp932"), ("Zeit [µs]", "cp1252")],
)
def test_headings_in_a_code_page(read, heading, encoding):
    values, columns, codes = read(f"{heading};y\n1;2,5\n2;3,5\n".encode(encoding))
    np.testing.assert_array_equal(values, [[1, 2.5], [2, 3.5]])
    assert (columns, codes) == ([heading, "y"], {"encoding_guessed"})


def test_columns_are_selected_by_name_or_number(gateway):
    file = gateway.upload(b"time [s],signal [V],dark\n0,5,1\n1,6,2\n2,8,1\n")
    for select in ("signal [V]", "signal", "Signal", "1"):
        assert gateway.array(file, select).tolist() == [5, 6, 8]
    assert "'dark'" in gateway.get(file, "missing").json()["detail"]


@pytest.mark.parametrize(
    ("axis", "is_axis"), [([1, 2, 4, 9], True), ([9, 4, 2, 1], True), ([1, 9, 2, 4], False)]
)
def test_the_second_column_is_the_signal_if_the_first_is_an_axis(gateway, axis, is_axis):
    table = np.column_stack([axis, [5, 3, 8, 6]])
    file = gateway.upload(samples.text(table))
    signal = gateway.backend.files.signal(file["id"], None)
    assert signal.tolist() == [5, 3, 8, 6] if is_axis else signal is None
    np.testing.assert_array_equal(gateway.array(file), table)


def test_a_workbook_with_a_title_notes_and_two_sheets(gateway):
    rows = [[], [None, "Run 5"], [], [None, "t", "y"], [None, 1, 2.5], [None, 2, "3.5"]]
    file = gateway.upload(samples.xlsx(notes=[["words"]], first=rows, second=[[1, 2], [3, 4]]))
    assert gateway.array(file, "first").tolist() == [[1, 2.5], [2, 3.5]]
    assert gateway.array(file, "first/y").tolist() == [2.5, 3.5]
    assert gateway.get(file).json()["code"] == "select_needed"
