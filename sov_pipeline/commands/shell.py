"""Where commands differ between Windows and other systems."""

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NoReturn


def on_windows() -> bool:
    return sys.platform == "win32"


def shell_word(text: object) -> str:
    """A path as the user would type it in a command. Windows' prompt knows no single quotes."""
    return subprocess.list2cmdline([str(text)]) if on_windows() else shlex.quote(str(text))


def become(command: Sequence[str], environment: Mapping[str, str]) -> NoReturn:
    """Hand the terminal to another program, and end as it does.

    On Windows `os.execve` splits an argument at its spaces, and gives the prompt back at once.
    """
    if not on_windows():
        os.execve(command[0], list(command), environment)
    with subprocess.Popen(command, env=environment) as child:
        while child.returncode is None:
            with suppress(KeyboardInterrupt):  # the child gets it too, and needs time to stop
                child.wait()
    raise SystemExit(child.returncode)
