"""Every error that sigstream raises.

SigStreamError
├── ConfigurationError          fix the call or the environment
│   └── CredentialsError
├── AudioError                  fix the audio
├── ServiceError                the service said no
├── StreamConnectionError       the network or the peer's transport failed
│   └── TruncatedError          (also a FramingError)
├── StreamTimeoutError          a deadline passed
├── StreamClosedError           the stream was used after its end
├── FramingError                the bytes are not valid frames
│   └── ChecksumError
└── SignatureError              a verifier refused a signature
"""

__all__ = [
    "AudioError",
    "ChecksumError",
    "ConfigurationError",
    "CredentialsError",
    "FramingError",
    "ServiceError",
    "SigStreamError",
    "SignatureError",
    "StreamClosedError",
    "StreamConnectionError",
    "StreamTimeoutError",
    "TruncatedError",
]


class SigStreamError(Exception):
    """The root. `retryable` says whether a new stream with the same settings may succeed."""

    retryable = False


class ConfigurationError(SigStreamError, ValueError):
    """An argument or a setting cannot work."""


class CredentialsError(ConfigurationError):
    """No usable AWS credentials were found."""


class AudioError(SigStreamError):
    """Audio cannot be read, decoded, recorded or played."""


class ServiceError(SigStreamError):
    """The service refused or ended the stream: by HTTP status, exception frame or WebSocket close."""

    def __init__(
        self,
        code: str,
        message: str,
        status: int | None = None,
        request_id: str | None = None,
        retryable: bool = False,
    ) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.status = status
        self.request_id = request_id
        self.retryable = retryable

    def __str__(self) -> str:
        facts = [self.status and f"HTTP {self.status}", self.request_id and f"request id {self.request_id}"]
        detail = ", ".join(fact for fact in facts if fact)
        return f"{self.code}: {self.message}" + (f" ({detail})" if detail else "")


class StreamConnectionError(SigStreamError):
    """The connection could not be made, or broke before the stream had finished."""

    retryable = True

    def __init__(self, message: str, *, retryable: bool = True) -> None:
        super().__init__(message)
        self.retryable = retryable


class StreamTimeoutError(SigStreamError):
    """A deadline passed.

    `phase` is one of credentials, connect, proxy, tls, settings, upgrade, response, read, write, ping, close.
    """

    def __init__(self, message: str, *, phase: str = "", retryable: bool = True) -> None:
        super().__init__(message)
        self.phase = phase
        self.retryable = retryable


class StreamClosedError(SigStreamError):
    """The stream was used after its input had ended or its `async with` block was left."""


class FramingError(SigStreamError):
    """A frame is malformed or over the limit. `offset` is where it starts in the stream, if known."""

    offset: int | None = None


class ChecksumError(FramingError):
    """A frame's CRC does not match its bytes."""


class TruncatedError(FramingError, StreamConnectionError):
    """The input stopped inside a frame."""


class SignatureError(SigStreamError):
    """A request or an event failed verification.

    `code` is the error type that AWS would answer with. `link` is 0 for the request and n for the
    nth event. On a mismatch, `string_to_sign` and `canonical_request` are what the verifier expected.
    """

    def __init__(
        self,
        message: str,
        *,
        code: str = "InvalidSignatureException",
        link: int = 0,
        string_to_sign: str | None = None,
        canonical_request: str | None = None,
    ) -> None:
        super().__init__(message)
        self.code = code
        self.link = link
        self.string_to_sign = string_to_sign
        self.canonical_request = canonical_request
