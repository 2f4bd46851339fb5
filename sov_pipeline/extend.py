"""All that a plugin needs to declare a table of its own. `docs/extending.md` has a whole example."""

from sov_pipeline.engine.columns import COUNTRY, DATE
from sov_pipeline.engine.recipe import Build, Rule, builds
from sov_pipeline.store.schema import Table, number, text

__all__ = ["COUNTRY", "DATE", "Build", "Rule", "Table", "builds", "number", "text"]
