"""The parts that a card of the first screen is made of. `static/summary.html` lays them out."""

from dataclasses import dataclass, field
from typing import Literal

from markupsafe import Markup


@dataclass(frozen=True)
class Figure:
    label: str
    value: str
    detail: str = ""


@dataclass(frozen=True)
class Line:
    """A row of a card's table. `bar` is drawn after the first cell, as a share of the room, in a country's colour."""

    cells: list[str]
    style: Literal["", "total", "part", "broken", "near"] = ""
    bar: float | None = None
    country: str | None = None


@dataclass
class Card:
    """`notes` are cautions, and stand out. A sentence that is a plain string is escaped on the page."""

    name: str
    title: str
    figures: list[Figure] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    hint: str = ""

    @property
    def has_bars(self) -> bool:
        return any(line.bar is not None for line in self.lines)

    @property
    def words(self) -> str:
        labels = (f"{figure.label} {figure.detail}" for figure in self.figures)
        return " ".join([*labels, *self.sentences, *self.header, *(line.cells[0] for line in self.lines)])


def sentence(template: str, *values: object) -> Markup:
    """The template is our own markup. The values may be users' text, and are escaped."""
    return Markup(template).format(*values)
