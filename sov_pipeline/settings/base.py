"""What the sections of the settings share."""

from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime
from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, Any, Generic, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from sov_pipeline.common.countries import country_code, country_names
from sov_pipeline.common.errors import suggest

_Value = TypeVar("_Value")


class derived(Generic[_Value]):
    """A property that a table can declare like a setting. Unlike `property`, it lets a copy store its value."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        self._compute = compute

    def __get__(self, section: object, owner: type) -> _Value:
        return self._compute(section)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, ignored_types=(derived,))

    def values_at(self, paths: Iterable[str]) -> dict[str, object]:
        """The settings that dotted paths name."""
        return {path: attrgetter(path)(self) for path in paths}

    def restricted_to(self, paths: Sequence[str]) -> Self:
        """A copy that holds just these settings, so that a table can't depend on one that its fingerprint omits."""
        copy = self.model_copy()
        vars(copy).clear()
        for name in {path.partition(".")[0] for path in paths}:
            inner = [path.removeprefix(f"{name}.") for path in paths if path.startswith(f"{name}.")]
            vars(copy)[name] = getattr(self, name) if name in paths else getattr(self, name).restricted_to(inner)
        return copy

    if not TYPE_CHECKING:  # or the checker would let any name pass

        def __getattr__(self, name: str) -> Any:
            if name in type(self).model_fields:
                raise LookupError(f"the setting `{name}` is read without being declared in the table's `settings`")
            return super().__getattr__(name)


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
AtLeastZero = Annotated[int, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
