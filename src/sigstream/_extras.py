"""Late imports of optional dependencies."""

from importlib import import_module
from typing import Any

from .errors import ConfigurationError


def install_command(extra: str) -> str:
    return f"pip install 'sigstream[{extra}]'"


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ConfigurationError(f"{purpose} needs the '{extra}' extra: {install_command(extra)}") from error
