"""A gRPC caller that works frame by frame, to do what no gRPC library would."""

import itertools
import socket
from collections import defaultdict
from urllib.parse import unquote

import hpack
from hyperframe import frame as frames

from support.server import PATIENCE

FIRST_WINDOW = 65_535
LARGEST_FRAME = 16_384


def prefixed(message, *, compressed=False, claiming=None):
    """`message` as gRPC frames it, under a prefix that may claim another length."""
    return bytes([compressed]) + (claiming or len(message)).to_bytes(4, "big") + message


class RawConnection:
    """It gives the server no more window unless told to, and reads only while it waits."""

    def __init__(self, port, receive_buffer=None):
        self.socket = socket.socket()
        self.socket.settimeout(PATIENCE)
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.socket.connect(("127.0.0.1", port))
        self.answers_pings = True
        self.headers = defaultdict(dict)  # by stream, trailers included
        self.data = defaultdict(bytes)
        self.ended = set()
        self.goaways = []  # the last stream id of each
        self.is_closed = False
        self._input = self.socket.makefile("rb")
        self._ids = itertools.count(1, 2)
        self._encoder, self._decoder = hpack.Encoder(), hpack.Decoder()
        self._stream_window = None
        self._credit = defaultdict(int)  # by stream, and for 0 of the connection
        self.socket.sendall(
            b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + frames.SettingsFrame().serialize()
        )
        self.read_until(lambda: self._stream_window)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._input.close()
        self.socket.close()

    def opening(self, path, **headers):
        """A new stream's id, and the bytes that open it."""
        fields = {":method": "POST", ":scheme": "http", ":path": path, ":authority": "test"}
        fields |= {"content-type": "application/grpc", "te": "trailers"}
        fields |= {name.replace("_", "-"): value for name, value in headers.items()}
        id, block = next(self._ids), self._encoder.encode(fields)
        return id, frames.HeadersFrame(id, block, flags=["END_HEADERS"]).serialize()

    def open(self, path, **headers):
        id, data = self.opening(path, **headers)
        self.socket.sendall(data)
        return id

    def send(self, id, data, *, end=False):
        """Waits for the server's windows. Stops early if the server ends the stream."""
        for start in range(0, max(len(data), 1), LARGEST_FRAME):
            part = data[start : start + LARGEST_FRAME]
            self.read_until(lambda: id in self.ended or self.room(id) >= len(part))  # noqa: B023
            if id in self.ended:
                return
            flags = ["END_STREAM"] if end and start + LARGEST_FRAME >= len(data) else []
            self.socket.sendall(frames.DataFrame(id, part, flags=flags).serialize())
            self._credit[id] -= len(part)
            self._credit[0] -= len(part)

    def grant(self, id, size):
        """Let the server send this much more on a stream."""
        updates = (frames.WindowUpdateFrame(stream, size) for stream in (0, id))
        self.socket.sendall(b"".join(update.serialize() for update in updates))

    def room(self, id):
        return min(self._stream_window + self._credit[id], FIRST_WINDOW + self._credit[0])

    def call(self, path, message, **headers):
        id = self.open(path, **headers)
        self.send(id, prefixed(message), end=True)
        return self.reply(id)

    def reply(self, id):
        """The one message of a call that succeeds."""
        assert self.status(id) == (0, ""), self.headers[id]
        return self.data[id][5:]

    def status(self, id):
        self.read_until(lambda: id in self.ended)
        return int(self.headers[id]["grpc-status"]), unquote(
            self.headers[id].get("grpc-message", "")
        )

    def read_until(self, condition):
        while not condition():
            assert not self.is_closed, "the server has closed the connection"
            self._read_frame()

    def _read_frame(self):
        if not (header := self._input.read(9)):
            self.is_closed = True
            return
        frame, length = frames.Frame.parse_frame_header(memoryview(header))
        frame.parse_body(memoryview(self._input.read(length)))
        id = frame.stream_id
        match frame:
            case frames.HeadersFrame():
                self.headers[id].update(self._decoder.decode(frame.data))
            case frames.DataFrame():
                self.data[id] += frame.data
            case frames.WindowUpdateFrame():
                self._credit[id] += frame.window_increment
            case frames.GoAwayFrame():
                self.goaways.append(frame.last_stream_id)
            case frames.SettingsFrame() if "ACK" not in frame.flags:
                self._stream_window = frame.settings.get(frame.INITIAL_WINDOW_SIZE, FIRST_WINDOW)
                self.socket.sendall(frames.SettingsFrame(flags=["ACK"]).serialize())
            case frames.PingFrame() if self.answers_pings:
                self.socket.sendall(
                    frames.PingFrame(0, frame.opaque_data, flags=["ACK"]).serialize()
                )
        if "END_STREAM" in frame.flags or isinstance(frame, frames.RstStreamFrame):
            self.ended.add(id)
