"""The JSON bodies that users post. Their rows are `Any` here, and are read by `rows`, so that each can fail alone."""

from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, GetJsonSchemaHandler, Tag, WithJsonSchema, model_validator

from forecache import limits
from forecache.control.events import Selector
from forecache.control.validation import Amount, Id, Name, Strict, check_id
from forecache.traffic.manifests.tracks import OPENING_FILES


def _unix_seconds(value: Any) -> float:
    if isinstance(value, str):
        with suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(value)
            value = moment.timestamp() if moment.tzinfo else value
    if type(value) not in (int, float) or not 0 <= value <= limits.LATEST_TIME:
        raise ValueError("must be Unix seconds, or a time with its zone, such as 2027-01-01T20:00:00Z")
    return float(value)


Moment = Annotated[Any, AfterValidator(_unix_seconds), WithJsonSchema({"type": ["number", "string"]})]


class RequestsBody(Strict):
    requests: Any


class PredictionsBody(Strict):
    predictions: Any
    source: Name = "default"
    ttl_slots: Annotated[int, Field(ge=1, le=limits.TTL_SLOTS)] = 1
    key: Annotated[str, Field(min_length=1, max_length=limits.KEY_LENGTH)] | int | None = None
    start: Moment | None = Field(default=None, alias="from", description="With `until`, in place of `ttl_slots`.")
    until: Moment | None = None


class AvailabilityBody(Strict):
    objects: list[Id] = Field(max_length=limits.AVAILABILITY_IDS, description="Ids of objects or of titles.")
    location: Name | None = Field(default=None, description="Required where there are several.")
    source: Name | None = Field(default=None, description="Whose items the ids are, where several sources have a url.")


class ObjectsBody(Strict):
    objects: Any


class PricesBody(Strict):
    prices: dict[Name, Amount] = Field(default_factory=dict, max_length=limits.CACHES)
    budget: Amount | None = Field(default=None, description="Replaces the allowance for this one slot.")
    per: Literal["slot", "gb_hour"] = Field(default="slot", description="A unit of capacity for a slot, or a GB-hour.")


class LinksBody(Strict):
    locations: dict[Name, dict[Name, Amount]] = Field(max_length=limits.LOCATIONS)


class Target(Strict):
    """Exactly one of the three. An id by itself stands for `object`."""

    object: Id = None
    prefix: Annotated[str, AfterValidator(check_id)] | None = Field(default=None, description="The start of ids.")
    title: Id = None

    @model_validator(mode="before")
    @classmethod
    def _from_id(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"object": given}

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(name is not None for name in (self.object, self.prefix, self.title)) != 1:
            raise ValueError("give exactly one of object, prefix and title")
        return self

    @property
    def selector(self) -> Selector:
        if self.prefix is not None:
            return Selector("prefix", self.prefix)
        return Selector("object", self.object) if self.title is None else Selector("title", self.title)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"anyOf": [{"type": ["string", "integer"], "minLength": 1}, handler(schema)]}


class Pin(Target):
    caches: list[Name] | None = Field(
        default=None, min_length=1, description="By default, all that a location reaches."
    )


class ControlsBody(Strict):
    pin: list[Pin] = Field(default_factory=list, max_length=limits.PINS)
    unpin: list[Target] = Field(default_factory=list, max_length=limits.PINS)
    ban: list[Target] = Field(default_factory=list, max_length=limits.BANS)
    unban: list[Target] = Field(default_factory=list, max_length=limits.BANS)
    purge: list[Target] = Field(default_factory=list, max_length=limits.PURGES)
    drain: list[Name] = Field(default_factory=list, max_length=limits.CACHES)
    undrain: list[Name] = Field(default_factory=list, max_length=limits.CACHES)
    freeze: bool | None = None


class Rendition(Strict):
    """A list by itself stands for `files`."""

    files: list[Id] = Field(min_length=1, max_length=limits.TITLE_FILES, description="In the order of playing.")
    share: Annotated[float, Field(ge=0, le=1)] | None = Field(
        default=None, description="The share of starts that play it. By default, 1 over the number of renditions."
    )
    opening: Annotated[int, Field(ge=0, le=limits.TITLE_FILES)] = Field(
        default=OPENING_FILES, description="How many of its files a player needs to begin."
    )

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, given: Any) -> Any:
        return {"files": given} if isinstance(given, list) else given

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        described = handler(schema)
        return {"anyOf": [handler.resolve_ref_schema(described)["properties"]["files"], described]}


class PlayedInOrder(Strict):
    renditions: list[Rendition] = Field(min_length=1, max_length=limits.RENDITIONS)


def _form_of(title: Any) -> str:
    """A file may be called "renditions": it then has a number."""
    if not isinstance(title, dict):
        return "list"
    return "in order" if isinstance(title.get("renditions"), list | dict) else "shares"


Title = Annotated[
    Annotated[list[Id], Tag("list")]
    | Annotated[dict[Id, Amount], Tag("shares")]
    | Annotated[PlayedInOrder, Tag("in order")],
    Discriminator(_form_of),
]


class TitlesBody(Strict):
    titles: dict[Id, Title] = Field(
        max_length=limits.TITLE_FILES,
        description="Each title's files: a list, each with its share of a start, or renditions played in order.",
    )
