"""Finding the credentials for one stream."""

import os
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime
from typing import Any, Protocol, TypeAlias, runtime_checkable

import anyio

from .._extras import install_command
from .._tasks import call_anything, in_thread
from ..errors import CredentialsError, SigStreamError, StreamTimeoutError
from ..signing import Credentials
from . import _botocore


@runtime_checkable
class AwsSession(Protocol):
    """A boto3 or botocore session."""

    def get_credentials(self) -> Any: ...


CredentialSource: TypeAlias = Credentials | Callable[[], Credentials | Awaitable[Credentials]] | AwsSession


async def fetch_credentials(source: CredentialSource | None, timeout: float) -> Credentials:
    """The freshest credentials that `source`, or else the environment, can give."""
    if isinstance(source, Credentials):
        return source
    if source is None and (found := _from_environment()):
        return found
    with anyio.move_on_after(timeout):
        if source is None or isinstance(source, AwsSession):
            return await _from_botocore(source)
        return await _from_callable(source)
    raise StreamTimeoutError(f"Timed out after {timeout:g} s waiting for credentials", phase="credentials")


def _from_environment() -> Credentials | None:
    def read(name: str) -> str:
        return os.environ.get(f"AWS_{name}", "").strip()  # a file saved on Windows leaves a CR

    key_id, secret = read("ACCESS_KEY_ID"), read("SECRET_ACCESS_KEY")
    if not key_id:
        return None
    if not secret:
        raise CredentialsError("AWS_ACCESS_KEY_ID is set but AWS_SECRET_ACCESS_KEY is not")
    expiry = None
    with suppress(ValueError):
        expiry = datetime.fromisoformat(read("CREDENTIAL_EXPIRATION"))
    return Credentials(key_id, secret, read("SESSION_TOKEN") or read("SECURITY_TOKEN") or None, expiry)


async def _from_botocore(session: AwsSession | None) -> Credentials:
    tried = "Tried the credentials argument, and AWS_ACCESS_KEY_ID with AWS_SECRET_ACCESS_KEY"
    if session is None and not _botocore.installed():
        raise CredentialsError(
            f"No AWS credentials found. {tried}. For profiles, SSO and roles: {install_command('aws')}"
        )
    if found := await in_thread(lambda: _botocore.read_credentials(session)):
        return found
    if session is not None:
        raise CredentialsError("The session given as credentials has none")
    raise CredentialsError(
        f"No AWS credentials found. {tried}, then botocore's chain: profiles, SSO, assumed roles, "
        "web identity, containers and instance roles"
    )


async def _from_callable(source: Callable[[], Credentials | Awaitable[Credentials]]) -> Credentials:
    if not callable(source):
        raise CredentialsError(
            f"credentials takes Credentials, a callable or a boto3 session, not {type(source).__name__}"
        )
    try:
        found = await call_anything(source)
    except SigStreamError:
        raise
    except Exception as error:
        raise CredentialsError(f"The credentials callable raised {type(error).__name__}: {error}") from error
    if not isinstance(found, Credentials):
        raise CredentialsError(f"The credentials callable returned {type(found).__name__}, not Credentials")
    return found
