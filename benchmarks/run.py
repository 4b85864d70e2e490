"""Set up the peers, measure every client side by side, and print the table: python3.12 benchmarks/run.py

Linux only. It takes about five minutes a round, and wants a quiet machine with two cores or more.
"""

import argparse
import hashlib
import json
import queue
import statistics
import subprocess
import sys
import threading
from collections import defaultdict
from pathlib import Path
from typing import Any

import ours
from report import chart, tables
from workloads import SECRET, WORKLOADS

HERE = Path(__file__).resolve().parent
PEERS = ("aws-sdk", "capo", "amazon-transcribe")
VARIANTS = ("sigstream+websocket", "sigstream+trio", "sigstream+uvloop")
PATHS = tuple(f"sigstream+{name}" for name in ours.PATHS)
ENVIRONMENTS = {
    "fast": ["-e", f"{HERE.parent}[fast]"],
    "livekit": ["-e", str(HERE.parent), "livekit-plugins-aws[realtime]==1.8.9"],
    "pipecat": ["-e", str(HERE.parent), "pipecat-ai[aws]==1.15.*"],
    "ours": ["-e", str(HERE.parent), "trustme", "trio", "uvloop"],
    "new": [
        "aws-sdk-transcribe-streaming",
        "aws-sdk-bedrock-runtime",
        "awscrt",
        "capo-transcribe-streaming",
        "botocore",
    ],
    "old": ["amazon-transcribe"],  # it pins an awscrt of its own
}
FRAMEWORKS = ("livekit", "pipecat")
PLAN = {
    "live": ("sigstream", *PEERS, *PATHS, *VARIANTS),
    "burst": ("sigstream", *PEERS, *VARIANTS),
    "flood": ("sigstream", "sigstream+fast", *PEERS, *VARIANTS),
    "nova": ("sigstream", "sigstream+fast", "aws-sdk"),
    "livekit": ("livekit", "livekit+stock"),
    "pipecat": ("pipecat", "pipecat+stock", "pipecat+empty"),
    "setup": ("sigstream", *PEERS),
    "micro": ("sigstream", *PEERS, "botocore", "hashes"),
    "idle": ("sigstream", "sigstream+reconnect"),
    **dict.fromkeys(("few", "many", "latency"), ("sigstream",)),
}


def python_for(client: str) -> Path:
    name = "ours" if client.startswith("sigstream") else "old" if client == "amazon-transcribe" else "new"
    name = next((each for each in ("fast", "livekit", "pipecat") if each in client), name)
    folder = HERE / ".venvs" / name
    if not (folder / "ready").exists():
        print(f"Installing {' '.join(ENVIRONMENTS[name])}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", *ENVIRONMENTS[name]], check=True)
        (folder / "ready").touch()
    return folder / "bin/python"


def output(client: str, *arguments: object) -> bytes:
    command = [python_for(client), *map(str, arguments)]
    return subprocess.run(command, cwd=HERE, stdout=subprocess.PIPE, check=True, timeout=300).stdout


class Endpoint:
    """One of our servers in another process, or else the endpoint that was given."""

    def __init__(self, server: str, options: argparse.Namespace) -> None:
        self.arguments = [options.endpoint, options.ca, options.secret]
        self.process = None
        self._rows: queue.Queue[dict[str, Any]] = queue.Queue()
        if not options.endpoint:
            self.process = subprocess.Popen(
                [python_for("sigstream"), server], cwd=HERE, stdout=subprocess.PIPE
            )
            lines = map(json.loads, self.process.stdout)
            self.arguments = [*next(lines).values(), SECRET]
            threading.Thread(target=lambda: [self._rows.put(row) for row in lines], daemon=True).start()

    def measure(self, client: str, name: str, *streams: int) -> dict[str, float]:
        workload = WORKLOADS[name]
        figures = json.loads(output(client, "measure.py", client, name, *self.arguments, *streams))
        if self.process and name not in FRAMEWORKS:  # whose stock plugins never end their input
            count = streams[0] if streams else workload.streams + (name == "idle")
            rows = [self._rows.get(timeout=30) for _ in range(count)]
            if delays := [delay * 1000 for row in rows for delay in row.get("delays", ())]:
                if len(delays) != count * workload.chunks:
                    sys.exit(f"{client} lost events in {name}")
                figures.update(p50=statistics.median(delays), p99=statistics.quantiles(delays, n=100)[98])
            elif {row["sha256"] for row in rows} != {
                figures.pop("sha256", None) or hashlib.sha256(workload.chunk * workload.chunks).hexdigest()
            }:
                sys.exit(f"{client} did not deliver the bytes of {name}")
        return figures


def capacity(endpoint: Endpoint) -> list[tuple[int, dict[str, float]]]:
    """Add reconnecting telephone calls until the 99th percentile of chunks arrives 20 ms after it was due."""
    steps = []
    for streams in range(20, 1000, 20):
        tries = sorted(
            (endpoint.measure("sigstream+telephony", "latency", streams) for _ in range(3)),
            key=lambda each: each["p99"],
        )
        steps.append((streams, tries[1]))
        if tries[1]["p99"] >= 20:
            break
    return steps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=[*PLAN, "capacity"], default=[*PLAN, "capacity"])
    parser.add_argument("--no-variants", action="store_true", help="leave out WebSocket, trio and uvloop")
    parser.add_argument("--endpoint", help="a server that plays the roles in workloads.py, in place of ours")
    parser.add_argument("--ca", help="the CA file of --endpoint")
    parser.add_argument("--secret", default=SECRET, help="the made-up secret key of --endpoint")
    parser.add_argument("--chart", type=Path, help="write an SVG chart here")
    options = parser.parse_args()
    if options.endpoint and not options.ca:
        parser.error("--endpoint needs --ca")
    # These need what only our own servers do.
    wanted = set(options.only) - ({"latency", "capacity", "nova", *FRAMEWORKS} if options.endpoint else set())
    for client in {client for name in wanted & PLAN.keys() for client in PLAN[name]}:
        python_for(client)
    # pip compiles the peers. An editable install would otherwise be timed while it compiles.
    output("sigstream", "-m", "compileall", "-q", HERE.parent / "src")
    frames = HERE / ".venvs" / "frames.bin"
    frames.write_bytes(
        output("sigstream", "-c", "import server, sys; sys.stdout.buffer.writelines(server.RESULTS)")
    )

    emulator, stopwatch = Endpoint("server.py", options), Endpoint("stopwatch.py", options)
    results: dict[str, dict[str, list[dict[str, float]]]] = defaultdict(lambda: defaultdict(list))
    try:
        for number in range(options.rounds):
            for name in (name for name in PLAN if name in wanted):
                clients = [each for each in PLAN[name] if not (options.no_variants and each in VARIANTS)]
                for client in clients[:: -1 if number % 2 else 1]:
                    figures = (
                        json.loads(output(client, "micro.py", client, frames))
                        if name == "micro"
                        else (stopwatch if name == "latency" else emulator).measure(client, name)
                    )
                    results[name][client].append(figures)
                    print(f"round {number + 1}, {name}, {client}: {figures}", file=sys.stderr)
                # Another server may answer by events and not by audio, and adapters send silence too.
                unequal = "sigstream+joined" if options.endpoint else "pipecat+empty"
                runs = [run for client, each in results[name].items() if client != unequal for run in each]
                sizes = [run["received"] for run in runs if "received" in run]
                if sizes and min(sizes) < max(sizes) * (0.95 if name in FRAMEWORKS else 1):
                    sys.exit(f"The clients did not all receive the same in {name}")
        steps = capacity(stopwatch) if "capacity" in wanted else []
    finally:
        for endpoint in (emulator, stopwatch):
            if endpoint.process:
                endpoint.process.terminate()
    print(tables(results, steps))
    if options.chart:
        options.chart.write_text(chart(results))


if __name__ == "__main__":
    main()
