"""From the rounds' figures to tables and a chart."""

from collections.abc import Mapping
from statistics import median

Results = Mapping[str, Mapping[str, list[dict[str, float]]]]
PEERS = ("aws-sdk", "capo", "amazon-transcribe", "botocore")
VARIANTS = ("sigstream", "sigstream+websocket", "sigstream+trio", "sigstream+uvloop")
COMPARISONS = [
    ("live, CPU s", "live", "cpu", 2.2),
    ("burst, CPU s", "burst", "cpu", 4),
    ("flood, CPU s", "flood", "cpu", 2.8),
    ("nova, CPU s", "nova", "cpu", 3),
    ("Sign 640 bytes, µs", "micro", "sign640", 3.5),
    ("Sign 3,200 bytes, µs", "micro", "sign3200", None),
    ("Sign 32,000 bytes, µs", "micro", "sign32000", None),
    ("Decode a frame, µs", "micro", "decode", 4),
    ("Import and first stream, s", "setup", "wall", None),
]


def values(results: Results, name: str, client: str, key: str) -> list[float]:
    return [run[key] for run in results.get(name, {}).get(client, []) if key in run]


def shown(numbers: list[float]) -> str:
    return f"{median(numbers):.3g}" if numbers else ""


def table(head: list[str], rows: list[list[str]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""


def tables(results: Results, capacity: list[tuple[int, dict[str, float]]]) -> str:
    compared, variants, alone = [], [], []
    for label, name, key, target in COMPARISONS:
        if ours := values(results, name, "sigstream", key):
            theirs = [values(results, name, peer, key) for peer in PEERS]
            cheapest = min(filter(None, theirs), key=median)
            ratios = [peer / own for peer, own in zip(cheapest, ours, strict=True)]
            verdict = f"{target}, {'met' if median(ratios) >= target else 'missed'}" if target else ""
            spread = f"**{median(ratios):.2f}** ({min(ratios):.1f} to {max(ratios):.1f})"
            compared.append([label, shown(ours), *map(shown, theirs), spread, verdict])
            if values(results, name, VARIANTS[1], key):
                variants.append([label, *(shown(values(results, name, each, key)) for each in VARIANTS)])
            if bare := values(results, name, "hashes", key):
                alone.append([f"{label}: the bare hashes", shown(bare), ""])

    def own(name: str, key: str) -> list[float]:
        return values(results, name, "sigstream", key)

    def divided(above: list[float], below: list[float], scale: float = 1) -> list[float]:
        return [scale * a / b for a, b in zip(above, below, strict=False)]

    paths = []
    for name in ("live", "flood", "nova"):
        theirs = list(filter(None, (values(results, name, peer, "cpu") for peer in PEERS)))
        for client in (each for each in results.get(name, ()) if each not in (*PEERS, *VARIANTS)):
            ours = values(results, name, client, "cpu")
            ratios = divided(min(theirs, key=median), ours)
            paths.append([f"{name}, {client.partition('+')[2]}", shown(ours), shown(ratios)])
    frameworks = []
    for name in ("livekit", "pipecat"):
        ours, stock, empty = (values(results, name, name + each, "cpu") for each in ("", "+stock", "+empty"))
        if empty:
            ours, stock = ([a - b for a, b in zip(each, empty, strict=True)] for each in (ours, stock))
        if ours:
            frameworks.append([name, shown(ours), shown(stock), shown(empty), shown(divided(stock, ours))])

    singles = [
        ("Memory per stream at 500 streams, KB", own("idle", "kb"), "72"),
        ("The same with `reconnect`, KB", values(results, "idle", "sigstream+reconnect", "kb"), "72"),
        ("500 idle streams, % of a core", divided(own("idle", "cpu"), own("idle", "wall"), 100), "1"),
        ("500 idle streams, threads in the process", own("idle", "threads"), ""),
        (
            "CPU per event at 500 streams, over that at 50",
            divided(own("many", "cpu"), own("few", "cpu")),
            "1.3",
        ),
        ("From `send` to arrival at 50 streams, p50 ms", own("latency", "p50"), ""),
        ("From `send` to arrival at 50 streams, p99 ms", own("latency", "p99"), ""),
    ]
    alone += [[label, shown(numbers), most] for label, numbers, most in singles if numbers]
    steps = [
        [str(streams), f"{run['p99']:.1f}", f"{100 * run['cpu'] / run['wall']:.0f}"]
        for streams, run in capacity
    ]
    parts = [
        table(["Work", "sigstream", *PEERS, "Times cheaper", "Target"], compared),
        table(["Path", "CPU s", "Times cheaper"], paths),
        table(["Framework", "Ours, CPU s", "Stock plugin", "Empty pipeline", "Times cheaper"], frameworks),
        table(["Work", "HTTP/2, asyncio", "WebSocket", "trio", "uvloop"], variants),
        table(["Measure", "Figure", "Target, at most"], alone),
        table(["Calls", "p99 from due to arrival, ms", "Client CPU, % of a core"], steps),
    ]
    return "\n\n".join(filter(None, parts))


def chart(results: Results) -> str:
    """Bars of each client's CPU time."""
    shapes, y = [], 34
    for label, name, key, _ in COMPARISONS[:4]:
        headline = "sigstream+recommended" if name == "live" else "sigstream"
        costs = {
            each: median(found)
            for each in ("sigstream", *PEERS)
            if (found := values(results, name, headline if each == "sigstream" else each, key))
        }
        shapes.append(f'<text x="10" y="{y + 12}" font-weight="bold">{label}</text>')
        for client, cost in costs.items():
            width, colour = (
                380 * cost / max(costs.values()),
                "#1f6feb" if client == "sigstream" else "#9aa4af",
            )
            shapes.append(f'<text x="235" y="{y + 12}" text-anchor="end">{client}</text>')
            shapes.append(f'<rect x="242" y="{y}" width="{width:.0f}" height="15" fill="{colour}"/>')
            shapes.append(f'<text x="{248 + width:.0f}" y="{y + 12}">{cost:.3g}</text>')
            y += 19
        y += 14
    font = 'font-family="sans-serif" font-size="13"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" width="680" height="{y}" {font}>'
    title = (
        '<text x="10" y="20">Client CPU seconds. Shorter is better; each workload has its own scale.</text>'
    )
    return "\n".join([head, '<rect width="100%" height="100%" fill="white"/>', title, *shapes, "</svg>", ""])
