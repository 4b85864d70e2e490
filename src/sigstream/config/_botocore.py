"""botocore's credential chain and config files. The `read_` functions block: call them in a thread."""

import os
import threading
import time
from bisect import bisect_left
from contextlib import AbstractAsyncContextManager
from datetime import UTC, datetime
from functools import lru_cache
from importlib.util import find_spec
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

from ..errors import ConfigurationError

# Sessions are not thread-safe. Each has its own lock, so that one that hangs holds up no other.
_locks: WeakKeyDictionary[Any, threading.Lock] = WeakKeyDictionary()
_told_region: WeakSet[Any] = WeakSet()
_profile_lock, _cache_lock = threading.Lock(), threading.Lock()
_LONGEST_LIFETIME = 36 * 3600


def installed() -> bool:
    return find_spec("botocore") is not None


def _files() -> tuple[tuple[int, int], ...]:
    """The size and change time of the config file and the credentials file."""
    found = []
    for variable, name in (("AWS_CONFIG_FILE", "config"), ("AWS_SHARED_CREDENTIALS_FILE", "credentials")):
        path = os.environ.get(variable) or os.path.join("~", ".aws", name)
        try:
            status = os.stat(os.path.expanduser(os.path.expandvars(path)))
            found.append((status.st_size, status.st_mtime_ns))
        except OSError:
            found.append((0, 0))
    return tuple(found)


def worth_reading_profile() -> bool:
    """Importing botocore takes longer than opening a stream, so it is skipped when there is no file."""
    return any(size for size, _ in _files()) and installed()


@lru_cache(maxsize=32)
def _new_session(region: str | None, surroundings: object) -> Any:
    import botocore.session

    session = botocore.session.Session()
    if region:
        session.set_config_variable("region", region)
    return session


def _shared_session(purpose: str, region: str | None = None) -> Any:
    # One session serves a region's streams, and so caches credentials, until what it was read from changes.
    variables = frozenset(item for item in os.environ.items() if item[0].startswith(("AWS_", "HOME")))
    with _cache_lock:
        return _new_session(region, (purpose, variables, _files()))


def read_profile(given: Any) -> dict[str, Any]:
    """The active profile's settings, with its `services` section in place of that section's name."""
    with _profile_lock:
        try:
            session = _shared_session("profile") if given is None else given
            profile, region = {}, getattr(session, "region_name", None)
            if not hasattr(session, "get_scoped_config"):
                # boto3 shows no more of its profile than the name.
                import botocore.session

                name = session.profile_name if session.profile_name in session.available_profiles else None
                session = botocore.session.Session(profile=name)
            elif given is not None:
                region = session.get_config_variable("region")
            profile = dict(session.get_scoped_config())
            profile["services"] = session.full_config.get("services", {}).get(profile.get("services"), {})
        except Exception as error:
            raise ConfigurationError(f"The AWS configuration could not be read: {error}") from error
    return profile | {"session_region": region}


def read_credentials(given: Any, region: str | None) -> Any:
    """A session's credentials object, None, or an awaitable of either. A role is assumed in `region`."""
    session = _shared_session("credentials", region) if given is None else given
    with _locks.setdefault(session, threading.Lock()):
        make_client = getattr(given, "create_client", None) or getattr(given, "client", None)
        if region and make_client and session not in _told_region:
            # A session asks STS in the region of its first client, and keeps its own default region.
            client = make_client("sts", region_name=region)
            if isinstance(client, AbstractAsyncContextManager):
                return _credentials_after(client, session)
            client.close()
            _told_region.add(session)
        return session.get_credentials()


async def _credentials_after(client: AbstractAsyncContextManager[Any], session: Any) -> Any:
    async with client:
        _told_region.add(session)
    return await session.get_credentials()


def expiry(source: Any) -> datetime | None:
    # botocore keeps the expiry private, but will say whether it is within so many seconds.
    if not hasattr(source, "refresh_needed") or not source.refresh_needed(_LONGEST_LIFETIME):
        return None
    seconds = bisect_left(range(_LONGEST_LIFETIME), True, key=source.refresh_needed)
    return datetime.fromtimestamp(time.time() + seconds - 1, UTC)
