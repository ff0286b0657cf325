"""The base class of all settings, and the messages that refuse wrong ones."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from graphops.errors import InputError
from graphops.messages import did_you_mean

_Model = TypeVar("_Model", bound=BaseModel)


class StrictModel(BaseModel):
    """Immutable settings. An unknown key is refused, with the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            for key in values:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}.{cls._nearest_key(str(key))}")
        return values

    @classmethod
    def _nearest_key(cls, key: str) -> str:
        return did_you_mean(key, cls.model_fields)


def parse_model(model: type[_Model], values: Mapping[str, Any], source: str) -> _Model:
    """Validate settings, with one message that names `source` and every faulty key."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = (f"{key}: {cause}" if key else cause for key, cause in faults_of(error))
        raise InputError(f"{source}: {'; '.join(faults)}") from None


def faults_of(error: ValidationError) -> list[tuple[str, str]]:
    """Each faulty key, such as `costs.lateness`, and what is wrong with it."""
    return [
        (".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, "))
        for fault in error.errors()
    ]
