"""Recommenders' own payloads, and the secrets with which they sign them."""

from typing import Annotated, Any

from fastapi import Path, Query, Request, Response
from pydantic import AfterValidator

from forecache import limits
from forecache.api import schemas
from forecache.api.bodies import read_body, read_json
from forecache.api.commands import Key, command_for
from forecache.api.common import Name, deployment_router, json_reply, secret_reply
from forecache.api.guards.forwarding import find_owner, on_owner
from forecache.control import events
from forecache.control.intake.receipts import Checked
from forecache.control.network import Network
from forecache.control.validation import check_name, parse
from forecache.errors import InputError, NotFoundError, quote
from forecache.ingest.documents import parse_json_lines
from forecache.ingest.recommendations import check_recommendations
from forecache.runtime import signatures

router = deployment_router("webhooks")
Source = Annotated[str, AfterValidator(check_name), Path(examples=["recsys"])]


@router.post("/{name}/webhooks/{source}", response_model=schemas.Receipt, openapi_extra=schemas.RECOMMENDATIONS)
@on_owner
async def post_webhook(
    request: Request,
    name: Name,
    source: Source,
    idempotency_key: Key = None,
    location: Annotated[str | None, Query(description="Left out, the list is spread over all locations.")] = None,
    key: Annotated[
        str | None, Query(min_length=1, max_length=limits.KEY_LENGTH, description="Replaces all lists under this key.")
    ] = None,
    weight: Annotated[
        float, Query(ge=0, le=limits.LARGEST, description="Requests expected in a slot, for each list.")
    ] = 1,
    ttl_slots: Annotated[int, Query(ge=1, le=limits.TTL_SLOTS)] = 1,
) -> Response:
    """A ranked list, as the recommender writes it. A valid signature stands in for a token."""
    body = await read_body(request, limits.WEBHOOK_BYTES)
    tokenless = getattr(request.state, "needs_signature", False)
    if message := request.headers.get("webhook-id"):
        if len(message) > limits.KEY_LENGTH:
            raise InputError(f"webhook-id: is longer than the limit of {limits.KEY_LENGTH} characters")
        # A header cannot hold a line break, so no Idempotency-Key can clash with this.
        idempotency_key = f"{source}\n{message}"

    def check(documents: dict[int, Any], network: Network) -> Checked:
        checked = check_recommendations(documents, network, source, location, weight)
        assert isinstance(checked.event, events.Predictions)
        checked.event.key, checked.event.ttl_slots = key, ttl_slots
        return checked

    try:
        owner = await find_owner(request, name)
        secret = owner.journal.secrets.entries.get(source)
        if secret or tokenless:
            signatures.verify(secret, request.headers, body)
        command = await command_for(
            request, body, idempotency_key, check, parse=parse_json_lines, most=limits.WEBHOOK_BYTES
        )
        return json_reply(await owner.submit(command))
    except NotFoundError:
        if tokenless:
            signatures.verify(None, request.headers, body)
        raise


@router.put("/{name}/webhooks/{source}", response_model=dict[str, str], openapi_extra=schemas.SECRET)
@on_owner
async def put_secret(request: Request, name: Name, source: Source) -> Response:
    """Have a source sign every call: with the sender's secret, or with a new one if the body is `{}`."""
    secret = parse(schemas.Secret, await read_json(request, limits.CONFIG_BYTES)).secret or signatures.mint()
    signatures.key_of(secret)

    def add(known: signatures.Secrets) -> signatures.Secrets:
        if source not in known and len(known) >= limits.SOURCES:
            raise InputError(f"the limit of {limits.SOURCES} secrets for a deployment is reached")
        return known | {source: secret}

    owner = await find_owner(request, name)
    await owner.journal.secrets.change(add)
    return secret_reply({"source": source, "secret": secret})


@router.delete("/{name}/webhooks/{source}", status_code=204)
@on_owner
async def delete_secret(request: Request, name: Name, source: Source) -> Response:
    """The source then needs a token again, and no signature."""

    def remove(known: signatures.Secrets) -> signatures.Secrets:
        if source not in known:
            raise NotFoundError(f"the source {quote(source)} has no secret")
        return {other: secret for other, secret in known.items() if other != source}

    owner = await find_owner(request, name)
    await owner.journal.secrets.change(remove)
    return Response(status_code=204)
