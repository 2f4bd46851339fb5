"""A server on loopback that stands in for the public services: their replies, and their faults."""

import re
import threading
import time
import tomllib
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from urllib.parse import parse_qsl, unquote, urlsplit

import polars as pl

MAINTENANCE = b"<!DOCTYPE html><html><head><title>Down for maintenance</title></head><body></body></html>"


@dataclass
class Reply:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)  # a value of None leaves a header out
    pause: float = 0  # seconds before each half of the body


@dataclass
class Asked:
    path: str
    parameters: dict
    body: bytes
    at: float
    headers: dict


class Replay:
    """`routes` maps a part of a path to a reply or to a function of the request. `faults` are served first."""

    def __init__(self):
        self.routes, self.faults, self.requests = {}, [], []
        replay = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                url, sent = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
                parameters = dict(parse_qsl(url.query))
                reply = replay.answer(Asked(unquote(url.path), parameters, sent, time.monotonic(), dict(self.headers)))
                with suppress(OSError):
                    self.send_response(reply.status)
                    for name, value in ({"Content-Length": len(reply.body)} | reply.headers).items():
                        if value is not None:
                            self.send_header(name, str(value))
                    self.end_headers()
                    for half in (reply.body[: len(reply.body) // 2], reply.body[len(reply.body) // 2 :]):
                        time.sleep(reply.pause)
                        self.wfile.write(half)

            do_POST = do_GET

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def answer(self, asked):
        self.requests.append(asked)
        routed = (reply for part, reply in self.routes.items() if part in asked.path)
        reply = self.faults.pop(0) if self.faults else next(routed, Reply(status=404))
        reply = reply(asked) if callable(reply) else reply
        return Reply(reply) if isinstance(reply, bytes) else reply

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()

    def serve_euro_area(self, tables):
        """The three series of the public preset, from rows of date, country and value that may be changed later."""

        def rows(kind, asked, form, codes):
            period = pl.col("date").dt.strftime(form)
            wanted = tables[kind].with_columns(pl.col("country").replace(codes), period=period)
            inside = pl.col("period") >= asked.parameters.get("startPeriod", "")
            return wanted.filter(inside, pl.col("country").is_in(re.split("[.+]", asked.path))).drop_nulls()

        def ecb(asked):
            found = rows("yields", asked, "%Y-%m", {})["country", "period", "value"].rows()
            lines = [f"IRS.M.{c}.L.L40.CI.0000.EUR.N.Z,M,{c},{period},{value},A,0\r\n" for c, period, value in found]
            head = "KEY,FREQ,REF_AREA,TIME_PERIOD,OBS_VALUE,OBS_STATUS,UNIT_MULT\r\n"
            return "".join([head, *lines] if lines else []).encode()

        def eurostat(kind):
            def reply(asked):
                found = rows(kind, asked, "%Y", {"GR": "EL"})["country", "period", "value"].rows()
                lines = [
                    f"ESTAT:X(1.0),22/04/26 11:00:00,A,MIO_EUR,{c},{year},{value},,\r\n" for c, year, value in found
                ]
                head = "DATAFLOW,LAST UPDATE,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG,CONF_STATUS\r\n"
                return "".join([head, *lines]).encode()

            return reply

        self.routes |= {"/service/data/IRS/": ecb, ".B1GQ.": eurostat("gdp"), ".GD.": eurostat("debt")}

    def preset(self, name):
        """A preset's settings with every feed pointed at this server."""
        text = files("sov_pipeline.settings").joinpath(f"{name}.toml").read_text(encoding="utf-8")
        text = re.sub(r"(?m)^(service|url) = .*", rf'\g<0>\nbase_url = "{self.url}"', text)
        assert all(feed["base_url"] == self.url for feed in tomllib.loads(text)["feeds"])
        return text + "[services]\nbackoff_seconds = 0\n"

    def public_preset(self):
        return self.preset("public")
