"""Where a camera is: a URL or a webcam's number. An address is shown without its password wherever it is printed."""

import re
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import quote

import av

from torchtrack.errors import InputError, hide_passwords

_SCHEMES = ("rtsp", "rtsps", "http", "https")
_PROTOCOLS = "http,https,tcp,tls,udp,rtp,srtp,crypto,httpproxy"  # a playlist must not lead to a local file
# Any other part of a query may be a secret.
_PLAIN_QUERY = re.compile(r"(?i)(camera|channel|profile|src|stream|subtype)=[\w.-]*")
_LOGIN = re.compile(r"(\w+://[^:/]*:)(?!\d+(?:[/?]|$))(.*)(@.*)", re.DOTALL)


def is_address(source: object) -> bool:
    """Tell a URL or a webcam from a file. A number is a webcam unless there is a file or folder of that name."""
    text = str(source)
    if text.isdecimal():
        return isinstance(source, int) or not Path(text).exists()
    return bool(re.match(r"[A-Za-z][\w+.-]+://|(?i:rtsp|http)s?:/|/dev/video\d+$", text))


@dataclass(frozen=True, repr=False)
class Address:
    secret: str  # as it was given, but with the password escaped

    @classmethod
    def parse(cls, source: object) -> "Address":
        text = str(source).strip().removeprefix("/dev/video")
        if text.isdecimal():
            return cls(text)
        scheme, rest = text.split(":", 1)
        if scheme.lower() not in _SCHEMES:
            raise InputError(f"a source begins with {scheme}://, but a stream's URL must be {', '.join(_SCHEMES)}")
        text = f"{scheme.lower()}://{rest.lstrip('/')}"  # a Path has lost one of the slashes
        # Left as it is, a password with / or # in it would be taken for a host's name.
        login = _LOGIN.fullmatch(text)
        return cls(login[1] + quote(login[2], safe="%") + login[3] if login else text)

    @property
    def webcam(self) -> int | None:
        return int(self.secret) if self.secret.isdecimal() else None

    @property
    def name(self) -> str:
        """A name for files, of the path's last part or else the host."""
        place = str(self).split("://")[-1].split("?")[0].rstrip("/")
        words = PurePosixPath(place).stem if "/" in place else place
        return re.sub(r"\W+", "-", words).strip("-")[:100] or "stream"

    def open(self, timeout: float, **options: str) -> av.container.InputContainer:
        options |= {"protocol_whitelist": _PROTOCOLS, "rtsp_flags": "prefer_tcp"}
        return av.open(self.secret, container_options=options, timeout=timeout, metadata_errors="ignore")

    def __repr__(self) -> str:
        if self.webcam is not None:
            return f"webcam {self.webcam}"
        place, _, query = re.sub(r"://.*@", "://", self.secret, flags=re.DOTALL).partition("?")
        plain = "&".join(filter(_PLAIN_QUERY.fullmatch, query.split("&")))
        return hide_passwords(f"{place}?{plain}" if plain else place)
