"""Bounds what a connection can hold between calls, which uvicorn leaves open."""

import asyncio

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from forecache import limits


class BoundedProtocol(HttpToolsProtocol):
    """Closes a connection whose headers, or the rest of whose refused body, take too long or are too large."""

    _overdue: asyncio.TimerHandle | None = None
    # While headers arrive, their bytes so far. The first read is left out: it may hold the call before, too.
    _header_bytes: int | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._start_waiting()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_waiting()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._header_bytes is not None:
            self._header_bytes += len(data)
        super().data_received(data)
        if (self._header_bytes or 0) > limits.HEADER_BYTES:
            self.transport.close()
        elif self.cycle is None or self.cycle.response_complete:
            self._start_waiting()

    def on_message_begin(self) -> None:
        self._header_bytes = 0
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._header_bytes = None
        self._stop_waiting()
        super().on_headers_complete()

    def on_response_complete(self) -> None:
        if self.cycle.response_complete:
            # What had arrived of a refused body would stay until the connection's next call.
            self.cycle.body = self.cycle.body[:0]
        super().on_response_complete()

    def _start_waiting(self) -> None:
        self._overdue = self._overdue or self.loop.call_later(limits.HEADER_SECONDS, self.transport.close)

    def _stop_waiting(self) -> None:
        if self._overdue:
            self._overdue.cancel()
        self._overdue = None
