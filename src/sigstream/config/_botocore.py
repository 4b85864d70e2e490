"""botocore's credential chain and config files. The `read_` functions block: call them in a thread."""

import os
import threading
import time
from bisect import bisect_left
from datetime import UTC, datetime
from functools import lru_cache
from importlib.util import find_spec
from typing import Any
from weakref import WeakKeyDictionary

from ..errors import ConfigurationError, CredentialsError
from ..signing import Credentials

# Sessions are not thread-safe. Each has its own lock, so that one that hangs holds up no other.
_locks: WeakKeyDictionary[Any, threading.Lock] = WeakKeyDictionary()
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


@lru_cache(maxsize=4)
def _shared_session(surroundings: object) -> Any:
    import botocore.session

    return botocore.session.Session()


def _session(given: Any, purpose: str) -> Any:
    if given is not None:
        return given
    # One session serves every stream, and so caches credentials, until what it was read from changes.
    variables = frozenset(item for item in os.environ.items() if item[0].startswith(("AWS_", "HOME")))
    with _cache_lock:
        return _shared_session((purpose, variables, _files()))


def read_profile(given: Any) -> dict[str, Any]:
    """The active profile's settings, with its `services` section in place of that section's name."""
    with _profile_lock:
        try:
            session = _session(given, "profile")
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


def read_credentials(given: Any) -> Credentials | None:
    session = _session(given, "credentials")
    with _locks.setdefault(session, threading.Lock()):
        try:
            source = session.get_credentials()
            if source is None:
                return None
            frozen = source.get_frozen_credentials()
        except Exception as error:
            sso = any(word in type(error).__name__ for word in ("SSO", "TokenRetrieval"))
            advice = " Log in again with `aws sso login`." if sso else ""
            raise CredentialsError(f"botocore could not get credentials: {error}{advice}") from error
        return Credentials(frozen.access_key, frozen.secret_key, frozen.token, _expiry(source))


def _expiry(source: Any) -> datetime | None:
    # botocore keeps the expiry private, but will say whether it is within so many seconds.
    if not hasattr(source, "refresh_needed") or not source.refresh_needed(_LONGEST_LIFETIME):
        return None
    seconds = bisect_left(range(_LONGEST_LIFETIME), True, key=source.refresh_needed)
    return datetime.fromtimestamp(time.time() + seconds - 1, UTC)
