"""Workbooks that openpyxl and odfpy write, neither of which routefw reads them with."""

import zipfile
from datetime import datetime

import openpyxl
import pytest
from odf import opendocument, table, text

import routefw
from tests.formats.samples import cables, loads, notes

SHEETS = {
    "About": [["Our network, as of May"]],
    "Traffic": [["Traffic in kbit/s"], [], [None, 1, 2], [1, 0, 1234.567], [2, "n/a", 0]],
    "Sheet3": [
        [],
        [None, "From", "To", "Speed"],
        [None, None, None, "Gbit/s"],
        [None, 1, 2, 2.125],
    ],
    "Sites": [["Site", "Longitude", "Latitude"], [2, 6.1, 46.2], [1, -8.5, 47.4]],
}


def xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def ods(path, sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for value in row or [None]:
                line.addElement(ods_cell(value))
    book.save(path)
    return path


def ods_cell(value):
    if isinstance(value, int | float):
        return table.TableCell(valuetype="float", value=value)
    if value is None or value.startswith("="):
        return table.TableCell(**{"formula": f"of:{value}"} if value else {})
    cell = table.TableCell(valuetype="string")
    cell.addElement(text.P(text=value))
    return cell


@pytest.mark.parametrize("write", [xlsx, ods])
def test_links_demands_and_nodes_come_from_their_sheets(tmp_path, write):
    scenario = routefw.load(write(tmp_path / "book", SHEETS))
    assert cables(scenario) == [("1", "2", 2125)]
    assert loads(scenario) == {("1", "2"): pytest.approx(1.234567)}
    assert scenario.network.nodes[1].position == (-8.5, 47.4)
    assert 'links from "Sheet3", nodes from "Sites", demands from "Traffic"' in notes(scenario)


def test_a_sheet_is_chosen_by_name_and_may_hold_a_series(save, tmp_path, refusal):
    week = [["When", "A-B"], [datetime(2024, 3, 1, 0, 0), 1], [datetime(2024, 3, 1, 1, 0), 3]]
    path = xlsx(
        tmp_path / "t.xlsx", {"Traffic": [["from", "to", "mbps"], ["A", "B", 9]], "W": week}
    )
    network = save("net.csv", "from,to\nA,B\n")
    series = routefw.load(network, demands=f"{path}:w").series
    assert (len(series), series.label(1)) == (2, "2024-03-01 01:00")
    assert 'unknown sheet "X"' in refusal(network, demands=f"{path}:X")


@pytest.mark.parametrize("write", [xlsx, ods])
def test_a_formula_is_never_run_and_never_taken_for_an_empty_cell(tmp_path, refusal, write):
    rows = [["from", "to", "capacity", "check"], ["A", "B", 5, "=1+1"], ["B", "C", "=C2*2"]]
    message = refusal(write(tmp_path / "book", {"Links": rows}))
    assert 'sheet "Links", line 3: capacity: this formula has no saved value' in message


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in members.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))
    return path


LINKS = {"Links": [["from", "to", "capacity"], ["A", "B", 77]]}


def test_a_formulas_saved_value_is_read_and_its_error_is_refused(tmp_path, refusal):
    path = rewritten(xlsx(tmp_path / "a.xlsx", LINKS), b"<v>77</v>", b"<f>1+1</f><v>77</v>")
    assert cables(routefw.load(path)) == [("A", "B", 77)]
    rewritten(path, b't="n"><f>1+1</f><v>77', b't="e"><f>1/0</f><v>#DIV/0!')
    assert '"#DIV/0!" is not a rate' in refusal(path)


def test_an_error_in_an_ods_cell_is_refused(tmp_path, refusal):
    error = b'office:string-value="" calcext:value-type="error"><text:p>#REF!</text:p>'
    path = rewritten(
        ods(tmp_path / "a.ods", LINKS), b'office:value="77"/>', error + b"</table:table-cell>"
    )
    assert '"#REF!" is not a rate' in refusal(path)


def test_a_small_archive_that_unpacks_to_a_huge_one_is_refused(tmp_path, refusal):
    path = rewritten(xlsx(tmp_path / "a.xlsx", LINKS), b"<v>77", b" " * 30_000_000 + b"<v>77")
    assert "unpacks to 28 MiB, over the limit of" in refusal(path)


@pytest.mark.parametrize("cell", [b'r="XFD1048576"', b'r="CA1048576"'])
def test_a_few_bytes_that_ask_for_a_huge_sheet_are_refused(tmp_path, refusal, cell):
    path = rewritten(xlsx(tmp_path / "a.xlsx", LINKS), b'r="C2"', cell)
    assert "over the limit of 256 MiB" in refusal(path)
    path.write_bytes(path.read_bytes()[:-200])
    assert "damaged or cut short" in refusal(path)
