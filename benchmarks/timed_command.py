"""`python timed_command.py OUT ARGUMENTS…` runs `sov ARGUMENTS…`, and writes when each stage ended to OUT as JSON.

Each stage has the time by the clock, and the processor time that this process has used.
"""

import json
import sys
import time
from pathlib import Path


def main():
    from sov_pipeline import cli
    from sov_pipeline.commands import run

    ends, import_models = {}, run._import_models

    def mark(stage):
        ends[stage] = time.time(), time.process_time()

    def import_with_marks():
        """The command starts its helpers before it imports the tables, and so must we."""
        import_models()
        from sov_pipeline.orchestration.work.building import Building

        all_news = Building.news

        def marked(building):
            mark("Imported")
            for news in all_news(building):
                mark(type(news).__name__)
                yield news

        Building.news = marked

    run._import_models = import_with_marks
    out, sys.argv = Path(sys.argv[1]), ["sov", *sys.argv[2:]]
    try:
        cli.main()
    finally:
        mark("Ended")
        out.write_text(json.dumps(ends))


if __name__ == "__main__":
    main()
