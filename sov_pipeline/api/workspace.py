"""Which settings file and which warehouse folder a command means."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from sov_pipeline.store.folder import Folder

if TYPE_CHECKING:
    from sov_pipeline.settings import Settings

SETTINGS_FILE = Path("sov.toml")


@dataclass(frozen=True)
class Workspace:
    """`config` is None where no settings file was named and none is in the working folder."""

    config: Path | None
    folder: Folder

    @classmethod
    def find(cls, config: Path | None = None, warehouse: Path | None = None) -> "Workspace":
        """From the options, then SOV_CONFIG and SOV_WAREHOUSE, then the defaults."""
        config = config or _from_environment("SOV_CONFIG")
        warehouse = warehouse or _from_environment("SOV_WAREHOUSE")
        if config is None and SETTINGS_FILE.exists() and not (warehouse and Folder(warehouse).demo_mark.exists()):
            config = SETTINGS_FILE
        return cls(config, Folder((warehouse or (config or SETTINGS_FILE).parent / "warehouse").absolute()))

    def settings(self, *, or_demo: bool = False) -> "Settings":
        """The file's. With no file, the demo's, if the warehouse is the demo's or `or_demo` is set."""
        from sov_pipeline.settings import load_settings  # not at the top: `sov sql` must start quickly

        if self.config is None and (or_demo or self.folder.demo_mark.exists()):
            from sov_pipeline.feeds.simulated import demo_settings

            return demo_settings()
        return load_settings(self.config or SETTINGS_FILE)


def _from_environment(name: str) -> Path | None:
    return Path(value) if (value := os.environ.get(name)) else None
