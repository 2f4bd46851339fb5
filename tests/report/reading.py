"""Reading a report without a browser."""

import base64
import html
import json
import re
import zlib
from datetime import date, timedelta

import polars as pl

from sov_pipeline.report.page import write_report


class Report:
    def __init__(self, folder, out, day=None, portfolio=None):
        write_report(folder, out, day, portfolio)
        self.path, self.source = out, out.read_text(encoding="utf-8")
        self.markup, rest = self.source.split('<script type="application/json" id="data">')
        self.data = json.loads(rest.partition("</script>")[0])
        self.charts = {each["name"]: each for each in self.data["exhibits"] if "rows" in each}

    def part(self, name):
        return re.search(rf'<(article|section|details) id="{name}".*?</\1>', self.markup, re.DOTALL)[0]

    def text(self, name=None):
        """What a reader can see, under any choice, with the SQL folded away."""
        return _words(self.part(name) if name else self.markup.partition("</head>")[2])

    def card(self, name, portfolio=None):
        """A card of the first screen, for the portfolio that it opens on or for another."""
        choices = next((each["choices"] for each in self.data["exhibits"] if each["name"] == "headline"), None)
        place = choices and (choices["combinations"].index([portfolio]) if portfolio else choices["first"])
        page = self.part("headline").split('<div class="page"')[1 + (place or 0)]
        return _words(re.search(rf'<div class="card {name}".*?(?=<div class="card |</div>\s*</div>)', page, re.S)[0])

    def table(self, name, *choices):
        """A listing's rows as dictionaries by heading, under a combination of choices or else the first."""
        offered = next(each["choices"] for each in self.data["exhibits"] if each["name"] == name)
        place = offered["combinations"].index(list(choices)) if choices else offered["first"]
        head, *bodies = self.part(name).split("<tbody")
        headings = list(map(_words, re.findall(r"<th [^>]*>(.*?)</th>", head, re.S)))
        rows = (re.findall(r"<td[^>]*>(.*?)</td>", row, re.S) for row in bodies[place].split("<tr>")[1:])
        return [dict(zip(headings, map(_words, cells), strict=True)) for cells in rows]

    def queries(self, name):
        return [html.unescape(sql) for sql in re.findall(r"<pre><code>(.*?)</code>", self.part(name), re.DOTALL)]

    def rows(self, name):
        return unpack(self.charts[name]["rows"])


def value_of(text):
    return float(text.replace(",", "").replace("−", "-"))


def _words(markup):
    markup = re.sub(r"</?(strong|code|b|dfn)>|<details>.*?</details>", "", markup, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def unpack(packed):
    return pl.DataFrame({name: _column(name, column, packed["length"]) for name, column in packed["columns"].items()})


def _column(name, column, length):
    if "runs" in column:
        return [value for value, run in zip(column["values"], column["runs"], strict=True) for _ in range(run)]
    planes, total, values = zlib.decompress(base64.b64decode(column["bytes"])), 0, []
    for row in range(length):
        code = int.from_bytes(planes[row::length], "little")
        total += code // 2 if code % 2 else -code // 2
        values.append(total / 10 ** column["decimals"] if code else None)
    if name in ("date", "month"):
        return [date(1970, 1, 1) + timedelta(days) for days in values]
    return pl.Series(values, dtype=pl.Float64)
