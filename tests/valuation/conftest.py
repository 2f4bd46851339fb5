import pytest

from tests.valuation.desk import Desk

SCENARIOS = """
[[scenarios]]
name = "yields"
yields_bp = { all = 100 }
[[scenarios]]
name = "spreads"
spreads_bp = { all = 100 }
[[scenarios]]
name = "real"
real_yields_bp = { all = 100 }
[[scenarios]]
name = "italy"
yields_bp = { IT = 100 }
[[scenarios]]
name = "dollar"
fx = { USD = -0.1 }
[[scenarios]]
name = "defaults"
haircuts = { IT = 0.5, GR = 0.5 }
[[scenarios]]
name = "spring"
from = 2021-03-01
until = 2021-04-01
"""


@pytest.fixture(scope="session")
def desk(tmp_path_factory):
    """Tests may ask it about files, and must leave its warehouse as it is."""
    desk = Desk(tmp_path_factory.mktemp("desk"))
    desk.settle(SCENARIOS)
    desk.build()
    return desk
