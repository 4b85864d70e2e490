"""Which certificates to trust and which proxy to use."""

import os
import ssl
import sys
from contextlib import suppress
from functools import lru_cache
from glob import glob
from importlib import import_module
from importlib.util import find_spec
from typing import Literal
from urllib.parse import unquote_to_bytes, urlsplit

from ..errors import ConfigurationError


def tls_context(bundle: str | None) -> ssl.SSLContext:
    """A shared context that trusts `bundle` alone, or else the system's roots, or else botocore's."""
    if not bundle:
        return _default_context(os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))
    try:
        return _bundle_context(bundle, os.stat(bundle).st_mtime_ns)
    except OSError as error:
        raise ConfigurationError(f"The CA bundle {bundle!r} could not be loaded: {error}") from error


def _new_context(cafile: str | None = None, capath: str | None = None) -> ssl.SSLContext:
    context = ssl.create_default_context(cafile=cafile, capath=capath)
    context.options |= ssl.OP_NO_RENEGOTIATION  # RFC 9113, section 9.2.1
    # Python 3.13 turns this on and botocore does not. Many company CAs lack the extensions that it demands.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


@lru_cache(maxsize=8)
def _bundle_context(bundle: str, changed: int) -> ssl.SSLContext:
    return _new_context(capath=bundle) if os.path.isdir(bundle) else _new_context(cafile=bundle)


@lru_cache(maxsize=2)
def _default_context(cert_file: str | None, cert_dirs: str | None) -> ssl.SSLContext:
    context = _new_context()
    if context.cert_store_stats()["x509"]:
        return context
    # OpenSSL reads a directory only on demand, so its certificates were not counted.
    folders = ssl.get_default_verify_paths().openssl_capath if cert_dirs is None else cert_dirs
    if any(glob("????????.[0-9]", root_dir=folder) for folder in folders.split(os.pathsep) if folder):
        return context
    if bundle := _packaged_bundle():
        return tls_context(bundle)
    raise ConfigurationError(
        "This Python has no root certificates. Run `pip install certifi`, or set AWS_CA_BUNDLE to a CA file"
    )


def _packaged_bundle() -> str | None:
    with suppress(ImportError):
        return str(import_module("certifi").where())
    spec = find_spec("botocore")
    return os.path.join(os.path.dirname(spec.origin), "cacert.pem") if spec and spec.origin else None


def _variable(name: str) -> str:
    return os.environ.get(name, os.environ.get(name.upper(), "")).strip()


def proxy_url(setting: str | Literal[False] | None, host: str, port: int, secure: bool) -> str | None:
    if setting is not None:
        return setting or None
    if not secure:
        return None
    # The import costs as much as ten streams do, and on Linux it would only read the variable.
    if sys.platform == "linux" and "urllib.request" not in sys.modules and not _variable("https_proxy"):
        return None
    from urllib import request

    # A bypass list may name the host with or without its port, and an IPv6 address in brackets.
    names = (host, f"{host}:{port}", *([f"[{host}]:{port}"] if ":" in host else []))
    if url := _variable("https_proxy"):
        exempt = {"no": _variable("no_proxy")}
        bypassed = any(request.proxy_bypass_environment(name, exempt) for name in names)  # type: ignore[attr-defined]
        return None if bypassed else url
    # The settings of Windows and macOS, which count only while no variable configures proxies.
    if url := request.getproxies().get("https", "").strip():
        with suppress(TypeError, OSError):  # botocore too uses the proxy when the list cannot be checked
            if any(map(request.proxy_bypass, names)):
                return None
    return url or None


def parse_proxy(url: str) -> tuple[str, int, bool, bytes | None]:
    """The proxy's host and port, whether it speaks TLS, and its `user:password`."""
    try:
        parts = urlsplit(url if "://" in url else f"http://{url.removeprefix('//')}")
        if parts.scheme in ("http", "https") and parts.hostname:
            secure = parts.scheme == "https"
            login = unquote_to_bytes(f"{parts.username}:{parts.password or ''}") if parts.username else None
            return parts.hostname, parts.port or (443 if secure else 80), secure, login
    except ValueError:
        pass
    # The URL is not quoted, since it may hold a password.
    raise ConfigurationError(
        "The proxy, from proxy=, HTTPS_PROXY or the system's settings, "
        "must be written http://[user:password@]host:port, or with https://"
    )
