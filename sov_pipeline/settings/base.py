"""What the sections of the settings share."""

from datetime import date, datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from sov_pipeline.countries import country_code, country_names
from sov_pipeline.errors import suggest


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _country(text: str) -> str:
    if code := country_code(text):
        return code
    hint = suggest(text.title(), country_names())
    remedy = hint if hint.startswith("The nearest") else "Use an ISO 3166 code, such as GR, or a country's name"
    raise ValueError(f"'{text}' is not a country. {remedy}")


def _day(value: Any) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    try:
        return date.fromisoformat(value.strip())
    except (AttributeError, ValueError):
        raise ValueError(f"{value!r} is not a date. Write it as 2011-09-01") from None


def _distinct(codes: tuple[str, ...]) -> tuple[str, ...]:
    for code in codes:
        if codes.count(code) > 1:
            raise ValueError(f"{code} is listed twice. Remove one")
    return tuple(sorted(codes))


Country = Annotated[str, AfterValidator(_country)]
Countries = Annotated[tuple[Country, ...], Field(min_length=1), AfterValidator(_distinct)]
Day = Annotated[date, BeforeValidator(_day)]
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(gt=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
