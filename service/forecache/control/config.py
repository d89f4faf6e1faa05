"""A deployment's configuration: what the user wrote, and the defaults that follow from it."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from forecache import limits
from forecache.control.item_urls import ItemUrls
from forecache.control.validation import Amount, Name, Strict, describe
from forecache.core.forecasters.registry import FORECASTERS
from forecache.core.policies.registry import POLICIES, PolicyKind
from forecache.errors import InputError, quote
from forecache.traffic.drops import compile_drop
from forecache.traffic.ids import IdRule
from forecache.traffic.sizes import parse_bytes

_PARAMETER = re.compile(rf"(?:(?![&=#])[!-~]){{1,{limits.NAME_LENGTH}}}")
_WINDOW = r"^([01][0-9]|2[0-3]):[0-5][0-9]-(([01][0-9]|2[0-3]):[0-5][0-9]|24:00)$"


def _quantity(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("must be a number, or a size such as 50GB")
    amount = parse_bytes(value) if isinstance(value, str) else value
    if not (amount == 0 or limits.SMALLEST <= amount <= limits.LARGEST_CAPACITY):
        raise ValueError(f"must be 0, or from {limits.SMALLEST:g} to {limits.LARGEST_CAPACITY:g}")
    return float(amount)


def _as_written(value: Any) -> Any:
    _quantity(value)
    return value


def _reactive(value: Any) -> Any:
    if value not in (None, "auto") and not (type(value) in (int, float) and 0 <= value <= 1):
        raise ValueError('must be a share from 0 to 1, or "auto"')
    return value


Quantity = Annotated[Any, AfterValidator(_as_written), Field(json_schema_extra={"type": ["number", "string"]})]
Positive = Annotated[float, Field(ge=1 / limits.LARGEST, le=limits.LARGEST)]


class Cache(Strict):
    capacity: Quantity = Field(description='In the unit of the objects\' sizes; "50GB" means bytes.')
    reactive: Annotated[Any, AfterValidator(_reactive)] = Field(
        default=None,
        description='The share that stays an LRU: 0 to 1, or "auto". It needs whole placement. '
        'By default "auto" under `auto` with `whole`, else 0.',
        json_schema_extra={"type": ["number", "string", "null"]},
    )
    parent: Name | None = Field(default=None, description="The cache that its misses and fills go through.")
    shadow: bool = Field(default=False, description="The cache does not follow its plan, so nothing may rely on it.")

    @property
    def room(self) -> float:
        return _quantity(self.capacity)


class Policy(Strict):
    name: Literal[tuple(POLICIES)] = Field(  # type: ignore[valid-type]
        default="auto", description=f"One of {', '.join(POLICIES)}."
    )
    forecaster: Literal[FORECASTERS] = Field(  # type: ignore[valid-type]
        default=FORECASTERS[0], description="`mixture` takes less CPU, and earns fewer hits."
    )
    sigma: Positive | None = Field(default=None, description="The regulariser's rate σ. Derived when left out.")
    a: Annotated[float, Field(ge=1e-40, le=1e40)] | None = Field(
        default=None, description="How fast a budget's multiplier reacts. Derived when left out."
    )
    beta: Annotated[float, Field(ge=0, lt=1)] = Field(default=0.5, description="How fast `a` decays.")

    @property
    def kind(self) -> PolicyKind:
        return POLICIES[self.name]


class RoutingBudget(Strict):
    per_slot: Amount
    links: dict[Name, dict[Name, Amount]] = Field(description="What a request costs on each link; 0 if left out.")
    origin: Amount = 0


class DelayBudget(Strict):
    mean: Amount
    links: dict[Name, dict[Name, Amount]] = Field(description="A request's delay on each link; 0 if left out.")
    origin: Amount


class Budget(Strict):
    """At most one of the three allowances for storage."""

    per_slot: Amount | None = Field(default=None, description="The allowance for storage.")
    per_day: Amount | None = Field(default=None, description="The same for a UTC day.")
    per_month: Amount | None = Field(default=None, description="The same for a UTC month.")
    hard: bool = Field(default=False, description="Never let the running spend on storage pass the allowance.")
    routing: RoutingBudget | None = Field(default=None, description="A limit on the cost of routing.")
    delay: DelayBudget | None = Field(default=None, description="A limit on the mean delay.")

    @model_validator(mode="after")
    def _one_allowance(self) -> Self:
        given = sum(amount is not None for amount in (self.per_slot, self.per_day, self.per_month))
        if given > 1 or not (given or self.meters):
            raise ValueError("give one of per_slot, per_day and per_month")
        return self

    @property
    def meters(self) -> dict[str, RoutingBudget | DelayBudget]:
        """The budgets on how requests are routed."""
        meters = {"routing": self.routing, "delay": self.delay}
        return {name: meter for name, meter in meters.items() if meter}


class Fills(Strict):
    cost: Annotated[float, Field(ge=0, le=1e6)] = Field(
        default=0.1, description="What `auto` charges a prefetch, in hits."
    )
    max_origin: Annotated[float, Field(ge=1, le=1e6)] | None = Field(
        default=1.5, description="`auto` keeps origin bytes within this multiple of the shadow LRU's. null lifts it."
    )
    per_slot: Quantity | None = Field(default=None, description="The bytes that each cache may prefetch in a slot.")
    windows: list[Annotated[str, Field(pattern=_WINDOW)]] | None = Field(
        default=None, max_length=48, description='The UTC times at which prefetching is allowed, such as "02:00-06:00".'
    )

    @property
    def cap(self) -> float:
        return float("inf") if self.per_slot is None else _quantity(self.per_slot)


def _parameters(value: Any) -> Any:
    if isinstance(value, bool):
        return value
    if not isinstance(value, list) or len(value) > limits.QUERY_PARAMETERS:
        raise ValueError(f'must be true, false, or a list of up to {limits.QUERY_PARAMETERS} names such as ["v"]')
    for name in value:
        if not (isinstance(name, str) and _PARAMETER.fullmatch(name)):
            raise ValueError(
                f"{quote(str(name))} is not a parameter's name: "
                f"1 to {limits.NAME_LENGTH} ASCII characters, with no space, &, = or #"
            )
    return value


def _slice(value: Any) -> Any:
    if isinstance(value, str) and value.rstrip()[-1:].lower() in ("k", "m", "g"):
        raise ValueError(f'{quote(value)} is ambiguous: nginx\'s 1m is "1MiB", and "1MB" is 1000000 bytes')
    if value is not None:
        amount = round(parse_bytes(value), 3) if isinstance(value, str) else value
        if (
            type(amount) not in (int, float)
            or not limits.SMALLEST_SLICE <= amount <= limits.LARGEST_SLICE
            or amount % 1
        ):
            raise ValueError('must be a whole number of bytes from 1KiB to 1GiB, such as 1048576 or "1MiB"')
    return value


def _pattern(text: str) -> str:
    compile_drop(text)
    return text


class LogIds(Strict):
    """What an object's id takes from a logged URL, beside its path."""

    host: bool = Field(default=False, description="Keep the host name, in lower case and without its port.")
    query: Annotated[bool | list[str], BeforeValidator(_parameters)] = Field(
        default=False, description="Keep the whole query, tokens included, or a list of up to 64 parameters."
    )
    slice: Annotated[Any, AfterValidator(_slice)] = Field(
        default=None,
        description='Makes each slice of a larger file an object. From 1KiB to 1GiB: nginx\'s 1m is "1MiB".',
        json_schema_extra={"type": ["number", "string", "null"]},
    )

    drop: list[Annotated[str, AfterValidator(_pattern)]] = Field(
        default=[],
        max_length=limits.DROP_PATTERNS,
        description="Up to 8 regular expressions of RE2, whose matches are taken out of the path, such as a session.",
    )

    @property
    def slice_bytes(self) -> int | None:
        return None if self.slice is None else round(_quantity(self.slice))

    @property
    def in_bytes(self) -> dict[str, Any]:
        """As an agent is told it."""
        return self.model_dump() | {"slice": self.slice_bytes}

    @property
    def rule(self) -> IdRule:
        return IdRule.of(self.in_bytes)


class Source(Strict):
    url: str = Field(
        max_length=limits.ITEM_URL_LENGTH, description='How its item ids become URLs, such as "/vod/{id}/master.m3u8".'
    )


class Slot(Strict):
    """Exactly one of the three."""

    seconds: Annotated[float, Field(ge=limits.SHORTEST_SLOT_SECONDS, le=1e8)] | None = None
    requests: Annotated[int, Field(ge=1, le=int(limits.LARGEST))] | None = None
    manual: Literal[True] | None = None

    @model_validator(mode="after")
    def _one_mode(self) -> Self:
        if sum(mode is not None for mode in (self.seconds, self.requests, self.manual)) != 1:
            raise ValueError("give exactly one of seconds, requests and manual")
        return self


class Deployment(Strict):
    caches: dict[Name, Cache] = Field(min_length=1, max_length=limits.CACHES)
    locations: dict[Name, dict[Name, Amount]] | None = Field(
        default=None,
        min_length=1,
        max_length=limits.LOCATIONS,
        description="For each location, its caches and the utility of a hit there. "
        "By default, each cache that is no parent has a location of its name, with utility 1.",
    )
    policy: Policy = Policy()
    placement: Literal["whole", "fractional"] | None = Field(
        default=None, description="`whole` or `fractional`. By default, `whole` only under `auto`."
    )
    objective: Literal["hits", "bytes"] = Field(default="hits", description="`bytes` weights requests by size.")
    unit: Literal["size", "objects"] = Field(default="size", description="`objects` gives every object size 1.")
    default_size: Quantity | None = Field(
        default=None, description="An object's size until one is reported. By default the mean known size, else 1."
    )
    slot: Slot = Field(
        default=Slot(seconds=10),
        description='`{"seconds": S}`, `{"requests": B}` or `{"manual": true}`. By default, 10 seconds.',
    )
    fill_seconds: Annotated[float, Field(ge=0, le=limits.FILL_SECONDS)] = Field(
        default=0, description="How long an edge needs to act on a plan."
    )
    edge_timeout_seconds: Annotated[float, Field(ge=0.2, le=1e8)] = Field(
        default=30, description="How long an agent may be silent before its cache leaves the routes."
    )
    read_ahead: bool | None = Field(
        default=None, description="Fetch what follows a request. Where it can be used, it is on under `hits`."
    )
    budget: Budget | None = None
    fills: Fills = Fills()
    log_ids: LogIds = LogIds()
    sources: dict[Name, Source] = Field(
        default={}, max_length=limits.SOURCES, description="The sources of predictions that name items, and not URLs."
    )
    max_objects: Annotated[int, Field(ge=100, le=limits.OBJECTS)] = Field(
        default=limits.DEFAULT_OBJECTS, description="Past this many objects, the coldest third are forgotten."
    )
    fairness: Annotated[float, Field(ge=0, le=8)] = Field(
        default=0, description="The α of α-fairness between locations: 0 is none, and 1 is proportional."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_tiers()
        self.item_urls()
        for location, reached in self.links.items():
            if unknown := reached.keys() - self.caches.keys():
                raise ValueError(f"locations.{location}: there is no cache {quote(min(unknown))}")
        if sum(map(len, self.links.values())) > limits.LINKS:
            raise ValueError(f"locations: more than the limit of {limits.LINKS} links")
        if self.default_size is not None and not 0 < self.default_footprint <= limits.LARGEST:
            raise ValueError(f"default_size: must be above 0, and at most {limits.LARGEST:g}")
        for name, cache in self.caches.items():
            if self.unit == "objects" and isinstance(cache.capacity, str):
                raise ValueError(f'caches.{name}.capacity: is in bytes, but unit is "objects"')
            if cache.reactive and not self.is_whole:
                raise ValueError(f'caches.{name}.reactive: needs "placement": "whole"')
        if self.fills.windows is not None and not self.slot.seconds:
            raise ValueError("fills.windows: need slots in seconds")
        if self.read_ahead and not self._can_read_ahead:
            raise ValueError('read_ahead: needs the policy auto, "placement": "whole" and slots in seconds')
        if self.budget:
            self._check_budget(self.budget)
        return self

    def _check_tiers(self) -> None:
        for name, cache in self.caches.items():
            if cache.parent is not None and cache.parent not in self.caches:
                raise ValueError(f"caches.{name}.parent: there is no cache {quote(cache.parent)}")
            if cache.parent and not (self.policy.kind.forecasts and self.is_whole):
                raise ValueError(f'caches.{name}.parent: needs the policy auto and "placement": "whole"')
        for name in self.caches:
            if name in (above := self.above(name)):
                raise ValueError(f"caches.{name}.parent: leads in a circle")
            if len(above) >= limits.TIERS and len(set(above)) == len(above):
                raise ValueError(f"caches.{name}.parent: makes more than the limit of {limits.TIERS} tiers")

    def item_urls(self) -> dict[str, ItemUrls]:
        found = {}
        for name, source in self.sources.items():
            try:
                found[name] = ItemUrls(source.url, self.log_ids.rule)
            except ValueError as error:
                raise ValueError(f"sources.{name}.url: {error}") from None
        return found

    def above(self, name: str) -> list[str]:
        """Its parent, that one's parent, and so on."""
        found: list[str] = []
        while (parent := self.caches[name].parent) and len(found) < len(self.caches):
            found.append(name := parent)
        return found

    @property
    def parents(self) -> set[str]:
        return {cache.parent for cache in self.caches.values() if cache.parent}

    def _check_budget(self, budget: Budget) -> None:
        if (budget.per_day, budget.per_month) != (None, None) and not self.slot.seconds:
            raise ValueError("budget: per_day and per_month accrue by time, so they need slots in seconds")
        for name, meter in budget.meters.items():
            if self.policy.kind.forecasts or (self.obeys_budgets and self.is_whole):
                raise ValueError(f"budget.{name}: is kept only by oec and ogd, with fractional placement")
            for location, costs in meter.links.items():
                if unknown := costs.keys() - self.links.get(location, {}).keys():
                    raise ValueError(f"budget.{name}.links: {quote(location)} has no link to {quote(min(unknown))}")

    @property
    def obeys_budgets(self) -> bool:
        return self.policy.kind.obeys_budgets

    @property
    def is_whole(self) -> bool:
        return self.placement == "whole" if self.placement else self.policy.kind.forecasts

    @property
    def reads_ahead(self) -> bool:
        return self._can_read_ahead and self.objective == "hits" if self.read_ahead is None else self.read_ahead

    @property
    def _can_read_ahead(self) -> bool:
        return self.policy.kind.forecasts and self.is_whole and self.slot.seconds is not None

    @property
    def fill_limits(self) -> dict[str, Any]:
        """As an edge that reads ahead is told them."""
        cap = None if self.fills.per_slot is None else self.fills.cap
        return {"slot_seconds": self.slot.seconds, "bytes_per_slot": cap, "windows": self.fills.windows}

    def reactive_share(self, cache: str) -> float | str:
        given = self.caches[cache].reactive
        if given is not None:
            return given
        return "auto" if self.policy.kind.forecasts and self.is_whole else 0

    @property
    def meters(self) -> dict[str, RoutingBudget | DelayBudget]:
        return self.budget.meters if self.budget else {}

    @property
    def links(self) -> dict[str, dict[str, float]]:
        parents = self.parents
        return self.locations or {name: {name: 1.0} for name in self.caches if name not in parents}

    @property
    def default_footprint(self) -> float:
        return _quantity(self.default_size or 0)

    @property
    def limits_origin(self) -> bool:
        """A fractional plan is partly the cautious expert's, which must move freely for its bound to hold."""
        return self.policy.kind.forecasts and self.is_whole

    def document(self) -> dict[str, Any]:
        """What was written, so that nothing derived reads back as fixed. Only the policy's name is added."""
        written = self.model_dump(exclude_unset=True, exclude_none=True)
        if self.fills.max_origin is None:
            # Elsewhere null means the default. Here it lifts the limit.
            written["fills"]["max_origin"] = None
        return written | {"policy": {"name": self.policy.name} | written.get("policy", {})}


def parse_deployment(document: Any) -> Deployment:
    try:
        return Deployment.model_validate(document)
    except ValidationError as error:
        raise InputError(describe(error)) from None
