"""Credentials, region, endpoint, trust and proxy, found as boto3 finds them. Internal."""

from ._credentials import CredentialSource, fetch_credentials
from ._endpoints import Service, Transport, service_url
from ._settings import ConnectionSettings, ServiceSettings, Settings, resolve, split_keywords

__all__ = [
    "ConnectionSettings",
    "CredentialSource",
    "Service",
    "ServiceSettings",
    "Settings",
    "Transport",
    "fetch_credentials",
    "resolve",
    "service_url",
    "split_keywords",
]
