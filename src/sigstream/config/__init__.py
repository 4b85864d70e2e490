"""Credentials, region, endpoint, trust and proxy, found as boto3 finds them. Internal."""

from ._credentials import CredentialSource as CredentialSource
from ._credentials import fetch_credentials as fetch_credentials
from ._endpoints import Service as Service
from ._endpoints import Transport as Transport
from ._endpoints import service_url as service_url
from ._settings import ConnectionSettings as ConnectionSettings
from ._settings import ServiceSettings as ServiceSettings
from ._settings import Settings as Settings
from ._settings import resolve as resolve
from ._settings import split_keywords as split_keywords

__all__: list[str] = []
