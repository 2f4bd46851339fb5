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
    def __init__(self, folder, out, day=None):
        write_report(folder, out, day)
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
        cards = re.findall(
            rf'<div class="card {name}".*?(?=<div class="card |<p><a href="#quality">)', self.markup, re.DOTALL
        )
        place = choices and (choices["combinations"].index([portfolio]) if portfolio else choices["first"])
        return _words(cards[place if len(cards) > 1 else 0])

    def queries(self, name):
        return [html.unescape(sql) for sql in re.findall(r"<pre><code>(.*?)</code>", self.part(name), re.DOTALL)]

    def rows(self, name):
        return unpack(self.charts[name]["rows"])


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
