"""The `sigstream_emulator` fixture. pytest loads this module in every run, so it imports nothing yet."""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from .emulator import Emulator


@pytest.fixture
def sigstream_emulator(monkeypatch: pytest.MonkeyPatch) -> Iterator["Emulator"]:
    """An emulator in a thread, with no recognizer. The AWS environment points at it and at nothing else."""
    from .emulator import Emulator

    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    with Emulator(recognizer=None) as emulator:
        offline = {
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        }
        for name, value in (offline | emulator.environment).items():
            monkeypatch.setenv(name, value)
        yield emulator
