"""A program that turns a workbook on standard input into its cells, as JSON on standard output.

It runs apart, under limits, because calamine makes each sheet one dense block: two cells far
apart ask for gigabytes, and a failed allocation ends the process.
It imports nothing of routefw, so that it starts quickly.
"""

import datetime
import io
import json
import re
import resource
import sys
import zipfile

_XLSX_UNSAVED = re.compile(
    rb'<c\b(?=[^<>]*?( r="\w+")|)[^<>]*><f\b[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_ODS_UNSAVED = re.compile(rb"<table:table-cell(?=[^<>]* table:formula=)(?![^<>]*value-type=)")
_ODS_ERROR = re.compile(rb'(<table:table-cell)(?=[^<>]* calcext:value-type="error")[^<>]*(?<!/)>')


def _with_every_cell_told(archive: bytes, unsaved: bytes) -> bytes:
    """calamine gives an error, and a formula that was never calculated, as an empty cell."""

    def marked(cell: re.Match[bytes]) -> bytes:
        if b't="str"' in cell[0] and b"<v" in cell[0]:
            return cell[0]  # Its value is the empty text.
        return b'<c%s t="inlineStr"><is><t>%s</t></is></c>' % (cell[1] or b"", unsaved)

    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as old, zipfile.ZipFile(packed, "w") as new:
        for name in dict.fromkeys(old.namelist()):
            content = old.read(name)
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                content = _XLSX_UNSAVED.sub(marked, content) if b"<f" in content else content
                content = re.sub(rb'(<c [^<>]*?)t="e"', rb'\1t="str"', content)
            elif name == "content.xml":
                told = b' office:value-type="string" office:string-value="%s"' % unsaved
                content = _ODS_UNSAVED.sub(lambda cell: cell[0] + told, content)  # noqa: B023
                content = _ODS_ERROR.sub(rb'\1 office:value-type="string">', content)
            new.writestr(name, content)
    return packed.getvalue()


def _plain(cell: object) -> object:
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds():.15g} s"
    return str(cell) if isinstance(cell, bool | datetime.date | datetime.time) else cell


def main(memory_bytes: int, cpu_s: int, unsaved: str) -> None:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    for kind, most in (
        (resource.RLIMIT_AS, memory_bytes),
        (resource.RLIMIT_CPU, cpu_s),
        (resource.RLIMIT_CORE, 0),
    ):
        hard = resource.getrlimit(kind)[1]
        limit = most if hard == resource.RLIM_INFINITY else min(most, hard)
        resource.setrlimit(kind, (limit, limit))
    data = sys.stdin.buffer.read()
    if data.startswith(b"PK"):
        data = _with_every_cell_told(data, unsaved.encode())
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = []
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            cells = [list(map(_plain, row)) if row.count("") < len(row) else [] for row in rows]
            sheets.append((sheet.name, sheet.visible == SheetVisibleEnum.Visible, cells))
    sys.stdout.write(json.dumps(sheets))


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
