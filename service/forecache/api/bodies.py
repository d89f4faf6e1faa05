"""Reads a request's body within the limits, whatever its Content-Type says."""

import asyncio
import io
import zlib
from collections.abc import Callable
from typing import Any

from fastapi import Request
from starlette.requests import ClientDisconnect

from forecache import limits
from forecache.api.guards.inflight import UNAUTHENTICATED, Hold
from forecache.errors import MalformedError, TooLargeError, UnavailableError, quote
from forecache.ingest.documents import parse_json
from forecache.ingest.packing import GZIP_MAGIC, ZSTD_MAGICS, zstd

GZIP_WBITS = 16 + zlib.MAX_WBITS
# What follows a gzip member is copied, so with many members the input must be fed in pieces.
PIECE_BYTES = 64 << 10
# A larger body is parsed in a thread, to keep the event loop free.
QUICK_BYTES = 64 << 10
UNZIP_STEP_BYTES = 1 << 20
SAMPLES, SAMPLE_BYTES = 64, 1024
# Parsing takes at least so many times a body's bytes.
PARSED_COPIES = 2
# What each of these stands for once it is parsed: an object, a list, a value or a line.
PARSED_BYTES = {b"{": 200, b"[": 64, b",": 64, b"\n": 200}


async def read_body(request: Request, most: int = limits.BODY_BYTES) -> bytes:
    """The body as it was sent. `unpack` is left to the caller, who may forward it or check its signature instead."""
    if hasattr(request.state, "body"):
        return request.state.body
    encoding = request.headers.get("content-encoding", "identity").lower()
    if encoding not in ("identity", "gzip", "x-gzip", "zstd"):
        raise MalformedError(f"Content-Encoding: {quote(encoding)} is not supported; send gzip, zstd or plain")
    hold: Hold = request.state.hold
    seconds = limits.UNAUTHENTICATED_BODY_SECONDS if hold.caller == UNAUTHENTICATED else limits.BODY_SECONDS
    # Unlike a list of chunks, it costs nothing more for a body sent a byte at a time, and no copy at the end.
    with io.BytesIO() as body:
        try:
            async with asyncio.timeout(seconds) as hold.budget.arriving[hold]:
                async for chunk in request.stream():
                    if body.tell() + len(chunk) > most:
                        raise _too_large(most)
                    hold.count("sent", body.tell() + len(chunk), displace=True)
                    body.write(chunk)
        except ClientDisconnect:
            raise MalformedError("the body was cut short") from None
        except TimeoutError:
            raise UnavailableError(
                f"the body came too slowly: it has {seconds} seconds, and less while others wait for --body-memory"
            ) from None
        finally:
            hold.budget.arriving.pop(hold, None)
        # Kept for a call that has to be forwarded, or run again.
        request.state.body = body.getvalue()
    return request.state.body


async def read_json(request: Request, most: int) -> Any:
    if not hasattr(request.state, "json"):
        body = await unpack(request, await read_body(request, most), most)
        request.state.hold.count("parsed", parsed_bytes(body), displace=True)
        request.state.json = await asyncio.to_thread(parse_json, body) if len(body) > QUICK_BYTES else parse_json(body)
    return request.state.json


async def unpack(request: Request, body: bytes, most: int) -> bytes:
    if not body.startswith((GZIP_MAGIC, *ZSTD_MAGICS)):
        return body
    hold: Hold = request.state.hold
    # Gzip ends with its size, so most bodies that have no room are refused before any work. It may be false.
    stated = min(int.from_bytes(body[-4:], "little"), most) if body.startswith(GZIP_MAGIC) else 0
    hold.count("unpacked", stated, displace=True)
    hold.count("parsed", PARSED_COPIES * stated, displace=True)
    return await asyncio.to_thread(unzip, body, most, lambda size: hold.count("unpacked", max(size, stated)))


def parsed_bytes(body: bytes) -> int:
    """About what a body of JSON or of log lines takes as Python's objects, judged by pieces from all over it."""
    starts = range(0, len(body), max(SAMPLE_BYTES, len(body) // SAMPLES))
    sample = b"".join(body[start : start + SAMPLE_BYTES] for start in starts)
    marks = sum(size * sample.count(mark) for mark, size in PARSED_BYTES.items())
    return PARSED_COPIES * len(body) + marks * len(body) // max(len(sample), 1)


def unzip(data: bytes, most: int = limits.BODY_BYTES, on_growth: Callable[[int], None] = lambda _: None) -> bytes:
    if data.startswith(ZSTD_MAGICS):
        return _unpack_zstd(data, most, on_growth)
    if not data.startswith(GZIP_MAGIC):
        return data
    output, view, members = io.BytesIO(), memoryview(data), 0
    inflater = zlib.decompressobj(GZIP_WBITS)
    try:
        for start in range(0, len(data), PIECE_BYTES):
            piece = bytes(view[start : start + PIECE_BYTES])
            while piece:
                if inflater.eof:
                    inflater, members = zlib.decompressobj(GZIP_WBITS), members + 1
                output.write(inflater.decompress(piece, UNZIP_STEP_BYTES))
                if output.tell() > most:
                    raise _too_large(most)
                on_growth(output.tell())
                if members > limits.GZIP_MEMBERS:
                    raise TooLargeError(f"the body has more than the limit of {limits.GZIP_MEMBERS} gzip members")
                piece = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
    except zlib.error as error:
        raise MalformedError(f"the body is not valid gzip: {error}") from None
    if not inflater.eof:
        raise MalformedError("the body's gzip data is cut short")
    return output.getvalue()


def _unpack_zstd(data: bytes, most: int, on_growth: Callable[[int], None]) -> bytes:
    # Each frame costs a decoder, however little it holds.
    if max(data.count(ZSTD_MAGICS[0]), data.count(ZSTD_MAGICS[1][1:])) > limits.GZIP_MEMBERS:
        raise TooLargeError(f"the body has more than the limit of {limits.GZIP_MEMBERS} zstd frames")
    output = io.BytesIO()
    options: dict[int, int] = {zstd.DecompressionParameter.window_log_max: limits.ZSTD_WINDOW_BITS}
    try:
        with zstd.ZstdFile(io.BytesIO(data), options=options) as frames:
            while output.write(frames.read(UNZIP_STEP_BYTES)):
                if output.tell() > most:
                    raise _too_large(most)
                on_growth(output.tell())
    except (EOFError, zstd.ZstdError) as error:
        raise MalformedError(f"the body is not valid zstd: {error}") from None
    return output.getvalue()


def _too_large(most: int) -> TooLargeError:
    return TooLargeError(f"the body is larger than the limit of {most >> 20} MiB, unpacked")
