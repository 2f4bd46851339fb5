"""The packages that hold the tables. Run as a script, this prints their data dictionary."""

from sov_pipeline.engine.catalog import Catalog
from sov_pipeline.engine.declared import declared, with_plugins
from sov_pipeline.engine.dictionary import dictionary
from sov_pipeline.engine.plugins import load_plugin
from sov_pipeline.feeds.simulated import demo_settings
from sov_pipeline.settings import Settings

# In the dictionary's order.
SUBJECTS = tuple(
    f"sov_pipeline.assets.{name}"
    for name in (
        "inputs",
        "calibrated",
        "indices",
        "risk",
        "market_risk",
        "attribution",
        "sbbs",
        "factor",
        "default_risk",
        "cca",
        "provenance",
    )
)


def catalog_of(settings: Settings) -> Catalog:
    """Our tables and the plugins'."""
    plugins = [load_plugin(name, settings.file) for name in dict.fromkeys(settings.plugins) if settings.file]
    return Catalog.of(settings, with_plugins(declared(SUBJECTS), plugins))


def data_dictionary() -> str:
    return dictionary(declared(SUBJECTS), demo_settings())


if __name__ == "__main__":
    print(data_dictionary(), end="")
