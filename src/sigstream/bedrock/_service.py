"""What Bedrock's operations share."""

import os
import re
from collections.abc import Mapping

from ..config import Service, Settings, service_url
from ..errors import ConfigurationError, ServiceError
from ..signing import escape
from ..stream import Request

_SERVICE = Service("bedrock", "bedrock-runtime", "bedrock_runtime", websocket_port=443)
API_KEY_VARIABLE = "AWS_BEARER_TOKEN_BEDROCK"


def configured_api_key() -> str | None:
    return os.environ.get(API_KEY_VARIABLE, "").strip() or None


def _is_transient(error: ServiceError) -> bool:
    # Nova Sonic reports its own passing faults as validation errors.
    return error.code == "ValidationException" and bool(
        re.search(r"instability|InternalErrorCode=531", error.message, re.IGNORECASE)
    )


def model_request(
    model_id: str, action: str, settings: Settings, headers: Mapping[str, str] | None = None
) -> Request:
    if not isinstance(model_id, str) or model_id in ("", ".", "..") or not model_id.isprintable():
        raise ConfigurationError(f"{model_id!r} is not a model id, an inference profile or an ARN")
    url = service_url(_SERVICE, f"/model/{escape(model_id)}/{action}", settings)
    request = Request.to(url, _SERVICE.signing_name, headers)
    request.is_transient = _is_transient
    return request
