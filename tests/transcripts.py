"""Running a page of the manual: its blocks of shell commands, and the output that it shows after them."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT

NEXT_STEP = "=== the next step ==="


def pattern_of(shown):
    """The shown lines must come in order and unbroken, except that a line of dots stands for any others."""
    parts = (re.escape(part) for part in re.split(r"(?m)^\.\.\.\n", shown))
    return "(?ms)^" + ".*^".join(parts)


def assert_prints_what_it_shows(page, warehouse, folder):
    """Run the page's commands in one shell in `folder`, with `warehouse` where `make demo` would leave it."""
    (folder / "warehouse").symlink_to(warehouse.root)  # the pages only read it
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    steps = re.findall(r"(?s)```sh\n(.*?)```(?:\n[^`]*```text\n(.*?)```)?", text)
    assert 0 < sum(bool(shown) for _, shown in steps) == text.count("```text")

    script = f"echo '{NEXT_STEP}'\n".join(commands for commands, _ in steps)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "COLUMNS": "100"}
    result = subprocess.run(["sh", "-ec", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    for (_, shown), printed in zip(steps, result.stdout.split(f"{NEXT_STEP}\n"), strict=True):
        assert re.search(pattern_of(shown), printed), f"{page} shows\n{shown}\nbut the command printed\n{printed}"
