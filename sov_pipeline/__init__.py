"""Sovereign-risk data platform: `connect` reads a warehouse, `models` has the mathematics, and `sov` runs it."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sov_pipeline.api.warehouse import Warehouse, connect
    from sov_pipeline.common.errors import UserError

__all__ = ["UserError", "Warehouse", "connect"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Imported on first use, so that `sov --help` stays quick."""
        if name not in __all__:
            raise AttributeError(f"module 'sov_pipeline' has no attribute '{name}'")
        from sov_pipeline.api import warehouse

        return getattr(warehouse, name)
