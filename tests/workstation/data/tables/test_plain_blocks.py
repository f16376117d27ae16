"""The quick ways through a large table must give what the careful ones give."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpn_edge.data.findings import Findings
from mpn_edge.data.load import load_history
from mpn_edge.data.request import DataRequest
from mpn_edge.data.tables import text
from mpn_edge.data.tables.plain_blocks import plain_columns
from mpn_edge.data.tables.values import plain_numbers
from mpn_edge.data.trends import series

USUAL = st.sampled_from(["1", "2.5", "", "ü", '"a"', '""', "a b"])
ODD = st.sampled_from(
    [
        " ",
        " x",
        '"a,b"',
        '"a""b"',
        '"open',
        'in"ch',
        ' "a"',
        '"a\nb"',
        "\0",
        "\x1a",
        "\xa0",
        "\ufeff1",
        "1,2",
        "\n",
        "\x0c",
    ]
)
ROWS = st.lists(
    st.lists(st.one_of(*[USUAL] * 3, USUAL.map(str), USUAL.map(str.lower), ODD), min_size=3, max_size=3), max_size=12
)


def rows_of(content, tmp_path):
    (path := tmp_path / "t.csv").write_bytes(content.encode())
    findings = Findings()
    table = text.read_text("t", lambda: path.open("rb"), DataRequest(delimiter=",", encoding="utf-8"), findings)
    return [column.to_pylist() for column in table.columns], list(table.lines), list(table.widths), findings.notes


@settings(max_examples=400)
@given(ROWS, st.sampled_from(["\n", "\r\n", "\r"]), st.integers(1, 30))
def test_blocks_give_the_rows_of_single_lines(tmp_path, rows, line_end, size):
    content = "".join(",".join(row) + line_end for row in [["time", "a", "b"]] * 30 + rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "_FIRST_BLOCK_CHARACTERS", 250)
        patch.setattr(text, "_BLOCK_CHARACTERS", size)
        quick = rows_of(content, tmp_path)
        patch.setattr(text, "plain_columns", lambda *_: None)
        assert quick == rows_of(content, tmp_path)


def test_usual_lines_do_take_the_quick_way():
    assert [column.to_pylist() for column in plain_columns('1;"a"\n2;\n', ";")] == [["1", "2"], ["a", ""]]
    np.testing.assert_array_equal(plain_numbers(pa.chunked_array([["1.5", "", "-2e3"]])), [1.5, np.nan, -2000])


@pytest.mark.parametrize(
    "odd", ["nan", "-NaN", "inf", "1e400", "+1", "1.", ".5", "1e5", "0x10", " 1", "1.234", "-999", "1e35", ""]
)
@pytest.mark.parametrize("usual", ["{}", "{}.25", "{}.125"])
def test_plain_numbers_are_read_as_any_others(odd, usual, tmp_path, monkeypatch):
    cells = [odd if i == 7 else usual.format(i * 7 % 11 + 1) for i in range(30)]
    (path := tmp_path / "t.csv").write_text(
        "time,a\n" + "".join(f"2024-01-31 10:{i:02}:00,{c}\n" for i, c in enumerate(cells))
    )
    quick = load_history(DataRequest(sensors=(path,)))
    monkeypatch.setattr(series, "plain_numbers", lambda _: None)
    careful = load_history(DataRequest(sensors=(path,)))
    np.testing.assert_array_equal(quick.readings, careful.readings)
    assert (quick.channels, quick.findings) == (careful.channels, careful.findings)
