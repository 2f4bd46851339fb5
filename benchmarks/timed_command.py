"""`python timed_command.py OUT ARGUMENTS…` runs `sov ARGUMENTS…`, and writes where its time went to OUT as JSON."""

import json
import resource
import sys
import time
from collections import Counter
from contextlib import contextmanager
from functools import wraps
from pathlib import Path


def main():
    started, seconds, inner = time.perf_counter(), Counter(), [0.0]
    from sov_pipeline import cli
    from sov_pipeline.commands import run

    def charge(owner, name, share):
        """Time in a function goes to its share, less that of the timed functions that it calls."""
        function = getattr(owner, name)

        @wraps(function)
        def timed(*arguments, **options):
            inner.append(0.0)
            began = time.perf_counter()
            try:
                return function(*arguments, **options)
            finally:
                took = time.perf_counter() - began
                seconds[share] += took - inner.pop()
                inner[-1] += took

        setattr(owner, name, timed)

    def instrument():
        from sov_pipeline.engine import session
        from sov_pipeline.feeds.load import Inbox
        from sov_pipeline.orchestration import runner, step
        from sov_pipeline.store import private, writer

        for share, places in {
            "reading": [(Inbox, "receive"), (Inbox, "histories")],
            "computing": [(session.Session, "build")],
            "writing": [
                (private, "_connect"),
                (writer.Writer, "declare"),
                (session.Session, "write"),
                (session.Session, "publish"),
            ],
            "report": [(step, "write_report"), (step, "preview")],
            "Dagster": [(runner, "run")],
        }.items():
            for place in places:
                charge(*place, share)

    compiling_ahead = run._compiling_ahead

    @contextmanager
    def with_imports(wanted):
        """The command starts its compiler before it imports Dagster, and so must we."""
        with compiling_ahead(wanted):
            instrument()
            yield

    run._compiling_ahead = with_imports
    out, sys.argv = Path(sys.argv[1]), ["sov", *sys.argv[2:]]
    try:
        cli.main()
    finally:
        seconds["start-up"] = time.perf_counter() - started - seconds.total()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        out.write_text(json.dumps({"seconds": seconds, "megabytes": peak / 1e6}))


if __name__ == "__main__":
    main()
