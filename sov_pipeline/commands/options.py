"""The options that several commands take."""

from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import typer


def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"'{text}' is not a date. Write it as 2011-09-01.") from None


def date_option(name: str, description: str) -> object:
    return typer.Option(name, parser=_day, metavar="YYYY-MM-DD", help=description)


Config = Annotated[Path | None, typer.Option(metavar="FILE", help="The settings. Default: SOV_CONFIG, or sov.toml.")]
Warehouse = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Default: SOV_WAREHOUSE, or warehouse/ beside the settings.")
]
Format = Annotated[Literal["table", "csv", "json"], typer.Option("--format", help="How to print the result.")]
FormatOrWorkbook = Annotated[
    Literal["table", "csv", "json", "xlsx"], typer.Option("--format", help="How to give the result. xlsx needs --out.")
]
WorkbookFile = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="The workbook, for --format xlsx.")]
