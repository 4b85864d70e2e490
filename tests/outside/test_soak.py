import subprocess
import sys

import pytest

from tests.support.streams import ROOT


@pytest.mark.timeout(900)
@pytest.mark.parametrize("service", ["transcribe", "sonic"])
def test_an_hour_of_call_has_every_word_once_in_flat_memory(service):
    """In a process of its own, whose memory shows growth."""
    command = [sys.executable, "-m", "benchmarks.soak_calls", service]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "100 drops" in done.stdout
