"""What torchtrack raises, and warns of, when the fault lies in its input."""

import errno
import re

__all__ = ["InputError", "InputWarning"]

# Some cameras take their password in the path or the query, so an address is also cut at a word that suggests one.
_LOGIN = re.compile(r"(?i)((?:rts|rtm|htt|f?t)ps?:/+)(?:\S*|[^\s:/@]*:(?!\d+[/:\s])[^@/\n]*)@")
_SECRET = re.compile(r"(?i)((?:rts|rtm|htt|f?t)ps?:/\S*?)[a-z]*(?:pass|pwd|token|key|secret|auth|sig)[a-z]*=\S*")
_NO_ROOM = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EFBIG: "the file has reached the largest size allowed",
}


def no_room(error: OSError) -> str | None:
    """Say in plain words why nothing more could be written, if it was for lack of room."""
    return _NO_ROOM.get(error.errno or 0)


def hide_passwords(text: str) -> str:
    """Take the logins out of the addresses in a `text`.

    >>> hide_passwords("rtsp://me:p@ss@door/1 and http://stairs/video?user=me&pwd=1234")
    'rtsp://door/1 and http://stairs/video?user=me&'
    """
    return _SECRET.sub(r"\1", _LOGIN.sub(r"\1", text))


class InputError(ValueError):
    """A file, a setting or an argument cannot be used. The message names it and the cause."""

    def __init__(self, message: str) -> None:
        super().__init__(hide_passwords(message))


class InputWarning(UserWarning):
    """Part of the input was unusable and has been left out. The rest is processed."""


class UncompiledWarning(RuntimeWarning):
    """A step that was to be compiled runs as usual."""
