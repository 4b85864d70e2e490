"""From a service and a region to a URL."""

import os
from typing import Literal, NamedTuple, TypeAlias

from ..errors import ConfigurationError
from ..signing import parse_url
from ._settings import Settings

Transport: TypeAlias = Literal["http2", "websocket"]

# Region prefix: the partition's DNS suffix, and its dual-stack suffix.
_PARTITIONS = {
    "cn-": ("amazonaws.com.cn", "api.amazonwebservices.com.cn"),
    "eusc-": ("amazonaws.eu", "api.amazonwebservices.eu"),
    "us-iso-": ("c2s.ic.gov", "api.aws.ic.gov"),
    "us-isob-": ("sc2s.sgov.gov", "api.aws.scloud"),
    "eu-isoe-": ("cloud.adc-e.uk", "api.cloud-aws.adc-e.uk"),
    "us-isof-": ("csp.hci.ic.gov", "api.aws.hci.ic.gov"),
    "": ("amazonaws.com", "api.aws"),
}


class Service(NamedTuple):
    signing_name: str
    host_prefix: str
    config_name: str  # the SDK id, as the config file's `services` section spells it
    websocket_port: int


def service_url(service: Service, path: str, settings: Settings) -> str:
    """The URL of the operation at `path`, on the transport that `settings` asks for."""
    endpoint = settings.given.get("endpoint_url") or _configured_endpoint(service, settings)
    url = parse_url(endpoint or f"https://{_host(service, settings)}")
    if url.query:
        raise ConfigurationError("endpoint_url takes a scheme, a host, a port and a path, but no query")
    transport = settings.given.get("transport") or ("websocket" if url.scheme in ("ws", "wss") else "http2")
    secure = "s" if url.scheme in ("https", "wss") else ""
    path = url.path.rstrip("/") + path
    if transport == "http2":
        return str(url._replace(scheme=f"http{secure}", path=path))
    if transport != "websocket":
        raise ConfigurationError(f"transport is 'http2' or 'websocket', not {transport!r}")
    port = url.port if endpoint else service.websocket_port
    return str(url._replace(scheme=f"ws{secure}", port=port, path=f"{path}-websocket"))


def _enabled(name: str, settings: Settings) -> bool:
    return str(settings.lookup(name)).lower() == "true"


def _configured_endpoint(service: Service, settings: Settings) -> str | None:
    if _enabled("ignore_configured_endpoint_urls", settings):
        return None
    candidates = (
        os.environ.get(f"AWS_ENDPOINT_URL_{service.config_name.upper()}"),
        os.environ.get("AWS_ENDPOINT_URL"),
        settings.profile.get("services", {}).get(service.config_name, {}).get("endpoint_url"),
        settings.profile.get("endpoint_url"),
    )
    return next((url.strip() for url in candidates if url), None)


def _host(service: Service, settings: Settings) -> str:
    region, fips = settings.region, _enabled("use_fips_endpoint", settings)
    suffixes = next(suffixes for prefix, suffixes in _PARTITIONS.items() if region.startswith(prefix))
    suffix = suffixes[_enabled("use_dualstack_endpoint", settings)]
    return f"{service.host_prefix}{'-fips' if fips else ''}.{region}.{suffix}"
