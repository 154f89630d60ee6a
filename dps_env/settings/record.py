"""A frozen record whose fields are each checked by themselves."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from dps_env.settings.values import SettingError, explained, frozen_value, json_value, whole_number
from dps_env.utils.errors import unknown_name

WHOLE = BeforeValidator(whole_number)
Positive = Annotated[float, Field(ge=1e-30, le=1e30)]
Amount = Annotated[float, Field(ge=0, le=1e30)]
Length = Annotated[float, Field(ge=1e-3, le=1e7)]


class Record(BaseModel):
    """Holds values and nothing else. Lists are kept as tuples, and a mistake names its field."""

    model_config = ConfigDict(defer_build=True, frozen=True, strict=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        fields = type(self).model_fields
        for name in values:
            if name not in fields:
                raise SettingError(unknown_name("setting", name, fields), name)
        try:
            super().__init__(**{name: frozen_value(name, value) for name, value in values.items()})
        except ValidationError as failure:
            raise explained(failure) from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and self.__dict__ == other.__dict__

    def __hash__(self) -> int:
        return hash(tuple(self.__dict__.values()))

    def to_dict(self) -> dict[str, Any]:
        """Every field as a plain JSON value. `Scenario(**scenario.to_dict())` equals `scenario`."""
        return {name: json_value(value) for name, value in self}


def require(holds: bool, message: str, *fields: str) -> None:
    if not holds:
        raise SettingError(message, *fields)


def require_lengths(record: Record, counted_by: dict[str, str]) -> None:
    """Each of these fields is one number, or a list as long as the field that counts it says."""
    for field, counter in counted_by.items():
        values, count = getattr(record, field), getattr(record, counter)
        if isinstance(values, tuple) and len(values) != count:
            message = f"{field} must be a number or a list of {counter} = {count}; got {len(values)} values."
            raise SettingError(message, field, counter)
