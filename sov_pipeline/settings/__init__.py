"""The settings file: its keys, their defaults, and how it is read."""

from sov_pipeline.settings.feeds import Feed
from sov_pipeline.settings.load import load_settings
from sov_pipeline.settings.model import Settings
from sov_pipeline.settings.schemes import Scheme

__all__ = ["Feed", "Scheme", "Settings", "load_settings"]
