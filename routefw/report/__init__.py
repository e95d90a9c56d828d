"""Results for people: terminal tables and the HTML report."""

from routefw.report.page import write_report
from routefw.report.terminal import print_tables

__all__ = ["print_tables", "write_report"]
