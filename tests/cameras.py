"""Network cameras on localhost, which loop a few pictures and can stall, hang up, go away and come back."""

import base64
import re
import socketserver
import struct
import threading
import time
from contextlib import suppress
from fractions import Fraction
from itertools import count

import av
import cv2


class Camera:
    """Speaks RTSP with H.264, or HTTP with JPEG pictures. A `login` is "user:password"."""

    def __init__(self, images, fps=25, scheme="rtsp", login=None):
        self.fps, self.scheme, self.login = fps, scheme, login
        jpegs = (cv2.imencode(".jpg", image[..., ::-1])[1].tobytes() for image in images)
        self.frames = _h264(images, fps) if scheme == "rtsp" else list(jpegs)
        self.stalled, self.cuts, self.port, self.connected = False, 0, 0, []
        self.start()

    def url(self, name="door", login=None):
        login = login or self.login
        return f"{self.scheme}://{f'{login}@' if login else ''}127.0.0.1:{self.port}/{name}"

    def start(self):
        self._server = _Server(("127.0.0.1", self.port), _Connection)
        self._server.camera, self.port = self, self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def cut(self):
        self.cuts += 1

    def close(self):
        self._server.shutdown()
        self._server.server_close()
        self.cut()


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True


class _Connection(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        self.camera, self.packets = self.server.camera, count()
        self.camera.connected.append(time.monotonic())
        with suppress(OSError):
            while (request := self.read_request()) and not self.answer(request):
                pass

    def read_request(self):
        lines = []
        while line := self.rfile.readline().strip():
            lines.append(line.decode())
        return "\n".join(lines)

    def answer(self, request):
        """Return whether the connection is over."""
        login, verb = self.camera.login, request.split()[0]
        if login and base64.b64encode(login.encode()).decode() not in request:
            self.reply(request, 'WWW-Authenticate: Basic realm="camera"', status="401 Unauthorized")
            return verb == "GET"
        media = "m=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=fmtp:96 packetization-mode=1\r\na=control:0\r\n"
        header, body = {
            "GET": ("Content-Type: multipart/x-mixed-replace; boundary=next", ""),
            "DESCRIBE": ("Content-Type: application/sdp", f"v=0\r\ns=camera\r\nt=0 0\r\n{media}"),
            "SETUP": ("Session: 1\r\nTransport: RTP/AVP/TCP;unicast;interleaved=0-1", ""),
        }.get(verb, ("Public: DESCRIBE, SETUP, PLAY", ""))
        self.reply(request, header, body)
        if verb in ("GET", "PLAY"):
            self.play()
        return verb in ("GET", "PLAY")

    def reply(self, request, header, body="", status="200 OK"):
        turn = re.search(r"CSeq: \d+", request)
        first = f"RTSP/1.0 {status}\r\n{turn[0]}\r\nContent-Length: {len(body)}" if turn else f"HTTP/1.0 {status}"
        self.wfile.write(f"{first}\r\n{header}\r\n\r\n{body}".encode())

    def play(self):
        camera, cuts, start = self.camera, self.camera.cuts, time.monotonic()
        for number in count():
            time.sleep(max(0, start + number / camera.fps - time.monotonic()))
            frame = camera.frames[number % len(camera.frames)]
            if camera.cuts != cuts:
                return
            if camera.stalled:
                continue
            if camera.scheme == "rtsp":
                self.wfile.write(b"".join(self.rtp(frame, round(90_000 * number / camera.fps) % 2**32)))
            else:
                head = f"--next\r\nContent-Type: image/jpeg\r\nContent-Length: {len(frame)}\r\n\r\n"
                self.wfile.write(head.encode() + frame + b"\r\n")

    def rtp(self, frame, stamp):
        """Yield a frame's packets as RFC 6184 has them, a long unit in fragments."""
        payloads = []
        for unit in filter(None, re.split(b"\0?\0\0\1", frame)):
            parts = [unit[start : start + 1400] for start in range(1, len(unit), 1400)]
            flags = [unit[0] & 31 | 128 * (index == 0) | 64 * (index == len(parts) - 1) for index in range(len(parts))]
            fragments = [bytes([unit[0] & 224 | 28, flag]) + part for flag, part in zip(flags, parts)]
            payloads += fragments if len(parts) > 1 else [unit]
        for index, payload in enumerate(payloads, 1):
            kind, number = 96 | 128 * (index == len(payloads)), next(self.packets) % 2**16
            yield struct.pack("!cBHBBHII", b"$", 0, 12 + len(payload), 128, kind, number, stamp, 1) + payload


def _h264(images, fps):
    encoder = av.CodecContext.create("libx264", "w")
    encoder.height, encoder.width = images[0].shape[:2]
    encoder.pix_fmt, encoder.time_base, encoder.framerate = "yuv420p", Fraction(1, fps), Fraction(fps)
    encoder.options = {"tune": "zerolatency", "preset": "veryfast", "g": "10", "crf": "18"}
    frames = [av.VideoFrame.from_ndarray(image, format="rgb24") for image in images]
    for number, frame in enumerate(frames):
        frame.pts = number
    return [bytes(packet) for frame in [*frames, None] for packet in encoder.encode(frame)]
