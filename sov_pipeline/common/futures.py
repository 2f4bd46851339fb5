"""The bond futures that can be measured. `futures.toml` lists them."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files

from sov_pipeline.common.currencies import HOME_CURRENCIES


@dataclass(frozen=True)
class Contract:
    country: str
    size: float
    years: float
    coupon_pct: float
    tickers: list[str]
    name: str

    @property
    def currency(self) -> str:
        return HOME_CURRENCIES[self.country]


CONTRACTS = {
    code: Contract(**terms)
    for code, terms in tomllib.loads(files(__package__).joinpath("futures.toml").read_text("utf-8")).items()
}
