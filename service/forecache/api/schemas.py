"""The bodies and replies as OpenAPI shows them.

Rows are checked in `control.rows` instead, column by column: that is several times faster, and one bad row
does not refuse the batch.
"""

from typing import Annotated, Any

from pydantic import BaseModel, Field, TypeAdapter

from forecache import limits
from forecache.api.problems import MEDIA_TYPE
from forecache.control.config import Deployment
from forecache.control.intake import bodies
from forecache.control.intake.reports import Report
from forecache.control.validation import Amount, Size, Strict
from forecache.runtime.tokens import Role

Id = Annotated[str, Field(min_length=1, max_length=limits.ID_BYTES)] | int
Count = Annotated[int, Field(ge=0, le=int(limits.LARGEST))]

TTL = "The seconds for which a cache may serve the object. With 0 it may not be stored. The latest wins."


class RequestRow(Strict):
    object: Id
    location: str | None = Field(default=None, description="Required where there are several.")
    count: Count = 1
    size: Size | None = None
    value: Amount = 1
    time: Amount | None = Field(default=None, description="Unix seconds.")
    cache: str | None = Field(default=None, description="The cache that saw the request.")
    hit: bool | None = Field(default=None, description="Whether that cache had it.")
    utility: dict[str, Amount] | None = Field(default=None, description="By cache, for this request alone.")
    next: Id | None = Field(default=None, description="What the player names as its next, as with CMCD's `nor`.")
    ttl: Amount | None = Field(default=None, description=TTL)
    revalidated: bool | None = Field(default=None, description="Whether an expired copy was renewed without its body.")


class RequestRows(Strict):
    requests: list[RequestRow]


class RequestColumns(Strict):
    object: list[Id]
    location: list[str | None] | None = None
    count: list[Count | None] | None = None
    size: list[Size | None] | None = None
    value: list[Amount | None] | None = None
    time: list[Amount | None] | None = None
    cache: list[str | None] | None = None
    hit: list[bool | None] | None = None
    utility: list[dict[str, Amount] | None] | None = None
    next: list[Id | None] | None = None
    ttl: list[Amount | None] | None = None
    revalidated: list[bool | None] | None = None


class PredictionRow(Strict):
    object: Id
    location: str | None = Field(default=None, description="Left out, the weight is spread over all locations.")
    weight: Amount = Field(1, description="The number of requests expected in a slot.")


class Predictions(bodies.PredictionsBody):
    predictions: list[PredictionRow]


class ObjectRow(Strict):
    object: Id
    size: Size | None = None
    utility: Amount | None = Field(default=None, description="Multiplies what its requests are worth.")
    ttl: Amount | None = Field(default=None, description=TTL)


class Objects(Strict):
    objects: list[ObjectRow]


class RowError(BaseModel):
    row: int
    message: str


class CachePlan(BaseModel):
    objects: dict[str, float] | None = Field(None, description="Each object's share, unless `since` is known.")
    set: dict[str, float] | None = None
    drop: list[str] | None = None
    reactive: float
    renew: dict[str, float] | None = Field(None, description="What to fetch again as it expires, each with its ttl.")
    pinned: dict[str, list[str]] | None = Field(
        default=None, description="The pinned `objects` and `prefixes`. With a known `since`, only if they changed."
    )


class Plan(BaseModel):
    slot: int
    version: str
    caches: dict[str, CachePlan]
    routes: dict[str, list[str]]
    ties: dict[str, list[list[str]]] | None = Field(
        default=None, description="By location, the runs of its route whose caches are equally good."
    )
    banned: list[str]
    banned_prefixes: list[str] | None = None
    purged: str | None = Field(default=None, description="The cursor of the latest purge, once there has been one.")
    lease: dict[str, float] = Field(description="The storage that each cache needs for this plan.")
    shares: dict[str, dict[str, dict[str, float]]] | None = Field(
        default=None, description="Under a budget on routing or delay: by location, object and cache."
    )


class Receipt(BaseModel):
    accepted: int
    rejected: int
    skipped: int | None = Field(None, description="Rows, or lines of a log, that are sound, but are no requests.")
    errors: list[RowError]
    slot: int
    version: str
    plan: Plan | None = None


class Purge(BaseModel):
    object: str | None = Field(default=None, description="Covers its slices too.")
    prefix: str | None = None
    time: float = Field(description="When the service took it, in Unix seconds.")


class Purges(BaseModel):
    purges: list[Purge]
    cursor: str = Field(description="To pass as `after`.")
    more: bool


class Route(BaseModel):
    shares: dict[str, float]
    origin: float
    via: str | None


class Availability(BaseModel):
    cached: dict[str, float] = Field(description="From 0 to 1, for each id that was asked about.")


class Token(Strict):
    role: Role
    label: str = Field(default="", max_length=limits.NAME_LENGTH, description="A note on whose it is.")


class Secret(Strict):
    secret: str | None = Field(default=None, description="`whsec_` and then base64. Left out, one is made.")


class Listing(BaseModel):
    deployments: list[str]


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str


def _schema(kind: Any) -> dict[str, Any]:
    """A schema with its definitions written in place."""
    schema = TypeAdapter(kind).json_schema()
    definitions = schema.pop("$defs", {})

    def inline(node: Any) -> Any:
        if isinstance(node, list):
            return [inline(item) for item in node]
        if not isinstance(node, dict):
            return node
        target = definitions[node["$ref"].rpartition("/")[2]] if "$ref" in node else {}
        return {key: inline(value) for key, value in (target | node).items() if key != "$ref"}

    return inline(schema)


def takes(kind: Any, **examples: Any) -> dict[str, Any]:
    content = {
        "schema": _schema(kind),
        "examples": {name: {"value": body} for name, body in examples.items()},
    }
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


ERRORS: dict[int | str, dict[str, Any]] = {
    status: {"description": "A problem document", "content": {MEDIA_TYPE: {"schema": _schema(Problem)}}}
    for status in ("4XX", 503)
}
DEPLOYMENT = takes(
    Deployment,
    network={
        "caches": {"ams": {"capacity": 100}, "fra": {"capacity": 100}},
        "locations": {"nl": {"ams": 1.0, "fra": 0.4}, "de": {"fra": 1.0}},
        "slot": {"requests": 100},
    },
)
REQUESTS = takes(
    RequestRows | RequestColumns,
    rows={"requests": [{"object": "a", "location": "nl"}, {"object": "b", "location": "de", "count": 3}]},
    columns={"object": ["a", "b"], "location": ["nl", "de"]},
)
PREDICTIONS = takes(
    Predictions, one={"source": "recsys", "predictions": [{"object": "a", "location": "nl", "weight": 0.7}]}
)
OBJECTS = takes(Objects, sizes={"objects": [{"object": "a", "size": 3}]})
PRICES = takes(bodies.PricesBody, one={"prices": {"ams": 0.3}, "budget": 4.8})
LINKS = takes(bodies.LinksBody, one={"locations": {"nl": {"ams": 0.8}}})
AVAILABILITY = takes(bodies.AvailabilityBody, one={"objects": ["a", "film"], "location": "nl"})
TITLES = takes(
    bodies.TitlesBody,
    one={"titles": {"film": {"film/1080p.mp4": 0.8, "film/480p.mp4": 0.2}}},
    in_order={"titles": {"show": {"renditions": [["/hd/1.ts", "/hd/2.ts"], ["/sd/1.ts", "/sd/2.ts"]]}}},
)
CONTROLS = takes(bodies.ControlsBody, one={"pin": [{"object": "logo", "caches": ["ams"]}], "ban": ["withdrawn"]})
REPORT = takes(Report, one={"mode": "live", "objects": 97, "missing": 3})
SECRET = takes(Secret, new={})
RECOMMENDATIONS = takes(
    list[Any] | dict[str, Any], ranks=["a", "b"], scores={"itemList": [{"itemId": "a", "score": 0.02}]}
)
TOKEN = takes(Token, one={"role": "edge", "label": "ams"})
