"""Tables on a terminal that is too narrow for them."""

import pytest

from routefw.model import Table
from routefw.report import print_tables


@pytest.mark.parametrize("width", [40, 60, 80, 120])
def test_no_figure_is_folded_or_lost(monkeypatch, capsys, width):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    figures = [0.1234 + number / 10 for number in range(8)]
    print_tables([Table("", ["Method", *["Mean ratio"] * 8], [["semi-oblivious", *figures]])])
    rows = [line for line in capsys.readouterr().out.splitlines() if "semi-oblivious" in line]
    assert [word for row in rows for word in row.split()[1:]] == [f"{f:.4f}" for f in figures]
    assert max(map(len, rows)) <= width
    assert (len(rows) == 1) == (width >= 80)
