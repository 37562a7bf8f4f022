"""Has paho read many packets with one call to its socket, where it would make four for each.

Each call gives up the GIL, and then waits for the worker's turn to end. While a plan is being
written, that would let in only a few hundred messages a second.
"""

from io import BytesIO

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode

CHUNK_BYTES = 2**16


class ReadAhead:
    """Takes over the reading of a client that is used for one connection."""

    def __init__(self, client: Client) -> None:
        self._receive, self._read_packet = client._sock_recv, client.loop_read
        self._chunk, self._left, self._may_receive = BytesIO(), 0, False
        vars(client).update(_sock_recv=self._take, loop_read=self._read_chunk)

    def _read_chunk(self, max_packets: int = 1) -> MQTTErrorCode:
        """Leaves nothing over, as no event of the socket would tell of that."""
        self._may_receive = True
        while not (error := self._read_packet(max_packets)) and self._left:
            pass
        return error

    def _take(self, size: int) -> bytes:
        if not self._left:
            if size >= CHUNK_BYTES:
                return self._receive(size)
            if not self._may_receive:  # A flood must not keep the event loop here.
                raise BlockingIOError
            self._may_receive = False
            chunk = self._receive(CHUNK_BYTES)
            self._chunk, self._left = BytesIO(chunk), len(chunk)
        taken = self._chunk.read(size)
        self._left -= len(taken)
        return taken
