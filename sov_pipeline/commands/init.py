"""`sov init`."""

from importlib.resources import files
from pathlib import Path

from sov_pipeline.api.workspace import SETTINGS_FILE
from sov_pipeline.commands.output import say
from sov_pipeline.commands.shell import shell_word
from sov_pipeline.common.errors import UserError


def write_settings(folder: Path, preset: str) -> None:
    target = folder / SETTINGS_FILE
    if target.exists():
        raise UserError(target, "the file exists, and is left as it is", "Edit it, or give another folder")
    try:
        (folder / "data" if preset == "files" else folder).mkdir(parents=True, exist_ok=True)
        target.write_bytes(files("sov_pipeline.settings").joinpath(f"{preset}.toml").read_bytes())
    except OSError as error:
        raise UserError(target, f"the file can't be written ({error.strerror})", "Give another folder") from None
    first = (
        f"Put your files in {folder / 'data'} and point its [[feeds]] at them"
        if preset == "files"
        else "It names each source and its terms of use"
    )
    say(f"Wrote {target}. {first}. Then: sov run --config {shell_word(target)}")
