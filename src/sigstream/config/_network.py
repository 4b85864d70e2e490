"""Which certificates to trust and which proxy to use."""

import os
import ssl
from functools import lru_cache
from typing import Literal
from urllib.parse import unquote_to_bytes, urlsplit

from ..errors import ConfigurationError


def tls_context(bundle: str | None) -> ssl.SSLContext:
    """A shared context that trusts `bundle` alone, or the system's roots."""
    try:
        return _tls_context(bundle, os.stat(bundle).st_mtime_ns if bundle else 0)
    except OSError as error:
        raise ConfigurationError(f"The CA bundle {bundle!r} could not be loaded: {error}") from error


@lru_cache(maxsize=8)
def _tls_context(bundle: str | None, changed: int) -> ssl.SSLContext:
    if bundle and os.path.isdir(bundle):
        context = ssl.create_default_context(capath=bundle)
    else:
        context = ssl.create_default_context(cafile=bundle)
    context.options |= ssl.OP_NO_RENEGOTIATION  # RFC 9113, section 9.2.1
    return context


def _variable(name: str) -> str:
    return os.environ.get(name, os.environ.get(name.upper(), "")).strip()


def proxy_url(setting: str | Literal[False] | None, host: str, port: int, secure: bool) -> str | None:
    if setting is not None:
        return setting or None
    if not secure or not (url := _variable("https_proxy")):
        return None
    from urllib.request import proxy_bypass_environment  # type: ignore[attr-defined]  # slow to import

    exempt = {"no": _variable("no_proxy")}
    return None if any(proxy_bypass_environment(name, exempt) for name in (f"{host}:{port}", host)) else url


def parse_proxy(url: str) -> tuple[str, int, bool, bytes | None]:
    """The proxy's host and port, whether it speaks TLS, and its `user:password`."""
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        if parts.scheme in ("http", "https") and parts.hostname:
            secure = parts.scheme == "https"
            login = unquote_to_bytes(f"{parts.username}:{parts.password or ''}") if parts.username else None
            return parts.hostname, parts.port or (443 if secure else 80), secure, login
    except ValueError:
        pass
    # The URL is not quoted, since it may hold a password.
    raise ConfigurationError("The proxy must be written http://[user:password@]host:port, or with https://")
