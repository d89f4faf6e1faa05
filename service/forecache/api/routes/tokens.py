"""Making, listing and revoking a deployment's tokens. Only the admin may."""

import asyncio
from typing import Annotated, Any

from fastapi import Path, Request, Response

from forecache import limits
from forecache.api import schemas
from forecache.api.bodies import read_json
from forecache.api.common import Name, deployment_router, json_reply, secret_reply
from forecache.api.guards.forwarding import find_owner, on_owner
from forecache.control.validation import parse
from forecache.errors import InputError, NotFoundError
from forecache.runtime import tokens

router = deployment_router("tokens")


@router.post("/{name}/tokens", status_code=201, response_model=dict[str, str], openapi_extra=schemas.TOKEN)
@on_owner
async def create_token(request: Request, name: Name) -> Response:
    """Make a token. This reply is the only place where it is ever shown."""
    wanted = parse(schemas.Token, await read_json(request, limits.CONFIG_BYTES))
    token, grant = tokens.mint(wanted.role, wanted.label)

    def add(grants: tokens.Grants) -> tokens.Grants:
        if len(grants) >= limits.TOKENS:
            raise InputError(f"the limit of {limits.TOKENS} tokens for a deployment is reached")
        return grants | {tokens.digest(token): grant}

    owner = await find_owner(request, name)
    await owner.journal.grants.change(add)
    return secret_reply({"id": grant.id, "role": grant.role, "label": grant.label, "token": token}, 201)


@router.get("/{name}/tokens", response_model=dict[str, Any])
@on_owner
async def list_tokens(request: Request, name: Name) -> Response:
    owner = await find_owner(request, name)
    return json_reply({"tokens": list(owner.journal.grants.entries.values())})


@router.delete("/{name}/tokens/{id}", status_code=204)
@on_owner
async def revoke_token(request: Request, name: Name, id: Annotated[str, Path(pattern="^[0-9a-f]{16}$")]) -> Response:
    """It stops working at once, on every replica."""

    def remove(grants: tokens.Grants) -> tokens.Grants:
        if all(grant.id != id for grant in grants.values()):
            raise NotFoundError(f"there is no token {id}")
        return {hashed: grant for hashed, grant in grants.items() if grant.id != id}

    owner = await find_owner(request, name)
    await owner.journal.grants.change(remove)
    await asyncio.to_thread(owner.journal.store.add_tombstone, tokens.tombstone(name, id))
    return Response(status_code=204)
