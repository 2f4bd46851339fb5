"""`sov report`."""

from datetime import date
from pathlib import Path

from sov_pipeline.commands.output import printable
from sov_pipeline.common.errors import UserError
from sov_pipeline.report.page import write_report
from sov_pipeline.store.folder import FILE_NAME, Folder


def print_report(folder: Folder, out: Path | None, day: date | None, portfolio: str | None = None) -> None:
    """Write the report, and print where it is."""
    out = (out or Path("report.html")).absolute()
    if out.is_dir():
        raise UserError(out, "this is a folder", f"Give --out a file, such as {out / 'report.html'}")
    if _belongs_to_a_warehouse(out, folder):
        raise UserError(out, "the report would replace one of the warehouse's own files", "Give another --out")
    if out.is_file() and out.stat().st_size and not _is_a_page(out):
        raise UserError(out, "the file exists and is no web page, so it is left as it is", "Give another --out")
    write_report(folder, out, day, portfolio)
    print(printable(str(out)))


def _is_a_page(file: Path) -> bool:
    with file.open("rb") as opened:
        return file.suffix.lower() in (".html", ".htm") or opened.read(14).lower() == b"<!doctype html"


def _belongs_to_a_warehouse(out: Path, folder: Folder) -> bool:
    """Whether the file is named like a warehouse's database, or is among those that runs keep in this one."""
    target = out.parent.resolve() / out.name
    folders = (
        folder.private.parent,
        folder.draft(0).parent,
        folder.backup(0).parent,
        folder.deliveries,
        folder.dagster_home,
    )
    return FILE_NAME in out.name.lower() or any(
        target.is_relative_to(p.resolve()) for p in (*folders, folder.demo_mark)
    )
