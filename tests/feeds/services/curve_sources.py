"""The sources of the curves preset on a local server: any yields, each in its publisher's form."""

import io
import json
import re
import zipfile

import polars as pl

from tests.replay import Reply

SPANISH_MONTHS = ["ENE", "FEB", "MAR", "ABR", "MAY", "JUN", "JUL", "AGO", "SEP", "OCT", "NOV", "DIC"]
SPANISH_CODES = {"D_G0B1F0ZN": 3, "D_G0B1F0ZO": 5, "D_G0B1F0ZP": 10, "D_G0B1F0ZQ": 15}
JAPANESE_NOTE = '"  ※If you cannot download the latest csv data, please clear the browser\'s cache.",,\r\n'


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("BMK0200.csv"), data)
    return packed.getvalue()


class CurveSources:
    """`curves` has a `date`, and columns such as `IT_10Y`. `last` holds the latest day of any country that is late.

    The heads of the recorded replies are kept. The countries that `curves` lacks get another's yields.
    """

    def __init__(self, server, recorded, curves):
        self.recorded, self.curves, self.last = recorded, curves, {}
        years = pl.DataFrame({"date": pl.date_range(pl.date(2015, 12, 31), pl.date(2025, 12, 31), "1y", eager=True)})
        sizes = pl.DataFrame({"country": ["DE", "ES", "FI", "FR", "IT", "NL"], "value": [25, 15, 2, 30, 28, 5]})
        amounts = years.join(sizes.with_columns(pl.col("value") * 1e5), how="cross")
        server.serve_euro_area({"gdp": amounts, "debt": amounts})
        server.routes |= {
            "/BBSIS/": self.germany,
            "FRMOYTEC": self.france,
            "BMK0200": self.italy,
            "ti_1_3.csv": self.spain,
            "/swea/": self.riksbank,
            "/boeapps/": self.britain,
            "jgbcme": self.japan,
            "/graph/": self.fred,
            "/EXR/": self.exchange_rates,
        }

    def rows(self, country, tenors, gap=""):
        """Each day, and its yields as text."""
        source = country if f"{country}_10Y" in self.curves.columns else "AT"
        days = self.curves.filter(pl.col("date") <= self.last.get(country, pl.col("date")))
        cells = [
            pl.col(name).cast(pl.String).fill_null(gap).alias(str(k)) if name in days else pl.lit(gap).alias(str(k))
            for k, name in enumerate(f"{source}_{tenor}Y" for tenor in tenors)
        ]
        return [(day, values) for day, *values in days.select("date", *cells).rows()]

    def head(self, name, lines):
        return (self.recorded / name).read_text(encoding="utf-8-sig").splitlines()[:lines]

    def germany(self, asked):
        tenors = re.findall(r"R(\d\d)XX", asked.path)
        lines = []
        for line in self.head("bundesbank_bbsis_10y.csv", 8):
            label, _, rest = line.partition(",")
            own = (rest.replace("R10XX", f"R{t}XX").replace("10.0 years", f"{int(t)}.0 years") for t in tenors)
            lines.append(",".join([label, *own]))
        lines += [f"{day},{',,'.join(values)}," for day, values in self.rows("DE", map(int, tenors), ".")]
        return text_of(lines, "utf-8-sig")

    def france(self, asked):
        tenor = re.search(r"TEC(\d+)", asked.path)[1]
        header, model = self.head("banque_de_france.csv", 2)
        model = model.replace("TEC10", f"TEC{tenor}").replace("10 ans", f"{tenor} ans")
        rows = reversed(self.rows("FR", [tenor]))
        lines = (
            model.replace("2026-10-09", str(day)).replace("4,795", value.replace(".", ",")) for day, (value,) in rows
        )
        return text_of([header, *lines])

    def italy(self, asked):
        rows = reversed(self.rows("IT", [None, 3, 5, 10, 30, 7]))
        lines = (
            ";".join(f'"{cell}"' for cell in [f"{day:%Y/%m/%d}", *values]).replace(".", ",") for day, values in rows
        )
        return zipped(text_of([*self.head("banca_d_italia.csv", 1), *lines]))

    def spain(self, asked):
        head = self.head("banco_de_espana.csv", 6)
        rows = self.rows("ES", [SPANISH_CODES.get(code, 1) for code in head[0].split(",")[1:]], "_")
        lines = (f"{day:%d} {SPANISH_MONTHS[day.month - 1]} {day:%Y},{','.join(values)}" for day, values in rows)
        return text_of([*head, *lines, "FUENTE,Banco de España", "NOTAS,"], "cp1252")

    def riksbank(self, asked):
        country, tenor, start, end = re.search(r"(\w\w)GVB(\d+)Y/(.+)/(.+)", asked.path).groups()
        rows = [(str(day), value) for day, (value,) in self.rows(country, [tenor]) if value]
        return json.dumps([{"date": day, "value": float(value)} for day, value in rows if start <= day <= end]).encode()

    def britain(self, asked):
        lines = (f"{day:%d %b %Y},{','.join(values)}" for day, values in self.rows("GB", [5, 10, 20]))
        return text_of([f"DATE,{asked.parameters['SeriesCodes']}", *lines])

    def japan(self, asked):
        rows = self.rows("JP", [2, 10], "-")
        month, whole = rows[-1][0].replace(day=1), "_all" in asked.path
        lines = (f"{day.year}/{day.month}/{day.day},{','.join(row)}" for day, row in rows if (day < month) == whole)
        title = "Interest Rate" if whole else f"Interest Rate ({month:%B %Y})"
        note = [] if whole else [",,", JAPANESE_NOTE]
        return text_of([f"{title},,(Unit : %)", "Date,2Y,10Y", *lines, *note], "cp932")

    def fred(self, asked):
        series = asked.parameters["id"]
        return text_of([f"observation_date,{series}", *(f"{d},{v}" for d, (v,) in self.rows("US", [series[3:]]))])

    def exchange_rates(self, asked):
        lines = (
            f"EXR.D.{currency}.EUR.SP00.A,{currency},EUR,{day},{level * (1 + day.day / 1000):.5g}"
            for currency, level in (("USD", 1.1), ("GBP", 0.85), ("JPY", 160))
            for day in self.curves["date"]
        )
        return Reply(text_of(["KEY,CURRENCY,CURRENCY_DENOM,TIME_PERIOD,OBS_VALUE", *lines]))


def text_of(lines, encoding="utf-8"):
    return "".join(f"{line}\r\n" for line in lines).encode(encoding)
