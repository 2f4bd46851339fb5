"""`python timed_command.py OUT ARGUMENTS…` runs `sov ARGUMENTS…`, and writes when each stage ended to OUT as JSON."""

import json
import sys
import time
from contextlib import contextmanager
from pathlib import Path


def main():
    from sov_pipeline import cli
    from sov_pipeline.commands import run

    ends, compiling_ahead = {}, run._compiling_ahead

    @contextmanager
    def with_marks(wanted):
        """The command starts its compilers before it imports the tables, and so must we."""
        with compiling_ahead(wanted):
            from sov_pipeline.orchestration.work.building import Building

            all_news = Building.news

            def marked(building):
                ends["Imported"] = time.time()
                for news in all_news(building):
                    ends[type(news).__name__] = time.time()
                    yield news

            Building.news = marked
            yield

    run._compiling_ahead = with_marks
    out, sys.argv = Path(sys.argv[1]), ["sov", *sys.argv[2:]]
    try:
        cli.main()
    finally:
        out.write_text(json.dumps(ends))


if __name__ == "__main__":
    main()
