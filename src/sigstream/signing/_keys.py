"""Credentials, and the keys derived from them."""

import hmac
import re
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta

from ..codec import EPOCH, epoch_millis
from ..errors import ConfigurationError, CredentialsError


@dataclass(frozen=True, slots=True)
class Credentials:
    """An AWS access key. Its repr shows neither the secret nor the token."""

    access_key_id: str
    secret_access_key: str = field(repr=False)
    session_token: str | None = field(default=None, repr=False)
    expires_at: datetime | None = None

    def __post_init__(self) -> None:
        for name in ("access_key_id", "secret_access_key", "session_token"):
            value = getattr(self, name)
            if name == "session_token" and not value:
                continue
            if not isinstance(value, str) or not re.fullmatch(r"[ -~]+", value):
                raise CredentialsError(f"{name} is empty, or holds a line break or non-ASCII text")
        if re.search(r"[/, ]", self.access_key_id):
            raise CredentialsError("access_key_id holds a slash, comma or space; is it the secret key?")
        if self.expires_at and self.expires_at.utcoffset() is None:
            object.__setattr__(self, "expires_at", self.expires_at.replace(tzinfo=UTC))


def timestamp(millis: int) -> str:
    """`YYYYMMDDTHHMMSSZ`."""
    t = EPOCH + timedelta(milliseconds=millis)
    return f"{t.year:04}{t.month:02}{t.day:02}T{t.hour:02}{t.minute:02}{t.second:02}Z"


def derive_key(secret_access_key: str, day: date | str, region: str, service: str) -> bytes:
    """The signing key for one UTC day, given as a date, a datetime or `YYYYMMDD`."""
    if isinstance(day, datetime):
        day = timestamp(epoch_millis(day))[:8]
    elif isinstance(day, date):
        day = day.isoformat().replace("-", "")
    elif not re.fullmatch(r"[0-9]{8}", day):
        raise ConfigurationError(f"The day must be written YYYYMMDD, not {day!r}")
    key = f"AWS4{secret_access_key}".encode()
    for part in (day, region, service, "aws4_request"):
        key = hmac.digest(key, part.encode(), "sha256")
    return key


class Keyring:
    """The key for a region and service. It follows the day of each signature, across midnight too."""

    __slots__ = ("_latest", "_region", "_secret", "_service")

    def __init__(self, secret: str, region: str, service: str) -> None:
        self._secret, self._region, self._service = secret, region, service
        self._latest = ("", b"")

    def scope(self, stamp: str) -> str:
        return f"{stamp[:8]}/{self._region}/{self._service}/aws4_request"

    def key(self, stamp: str) -> bytes:
        day, key = self._latest
        if day != stamp[:8]:
            key = derive_key(self._secret, stamp[:8], self._region, self._service)
            self._latest = (stamp[:8], key)
        return key

    def sign(self, stamp: str, string_to_sign: str) -> bytes:
        return hmac.digest(self.key(stamp), string_to_sign.encode(), "sha256")
