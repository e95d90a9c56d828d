"""Results for people: terminal tables and the HTML report."""

from typing import TYPE_CHECKING

from routefw._lazy import export_lazily

if TYPE_CHECKING:
    from routefw.report.page import write_report as write_report
    from routefw.report.terminal import print_tables as print_tables

export_lazily(__name__, {".page": "write_report", ".terminal": "print_tables"})
