"""`sigstream serve`."""

import argparse
import logging
import shlex
import signal
import ssl
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import anyio

from ..errors import ConfigurationError
from ._common import AddParser, misuse, on_signals
from ._local import add_recognizer_flag, choose_recognizer
from ._terminal import brief

_MOST_LINES = 40  # room for a canonical request and its string to sign


def register(add_parser: AddParser) -> None:
    parser = add_parser(
        "serve", help="run the emulator", description="Run the emulator until it is interrupted."
    )
    parser.set_defaults(run=lambda options: anyio.run(_run, options))
    add = parser.add_argument
    add("--host", default="127.0.0.1", help="default 127.0.0.1")
    add("--port", type=int, default=0, help="by default a free one")
    add("--tls", action="store_true", help="speak TLS, with a certificate made for this run")
    add("--certificate", metavar="PEM", help="speak TLS with this certificate chain")
    add("--private-key", metavar="PEM", help="its key, if that is in another file")
    add("--key", action="append", default=[], metavar="ID:SECRET", help="a made-up key to accept; repeatable")
    add_recognizer_flag(parser)
    add("--no-recognizer", action="store_true", help="verify streams, and send no results")
    add("--realistic", action="store_true", help="keep the services' own timing and order of events")
    add("--limit", action="append", default=[], metavar="NAME=VALUE", help="such as idle=5 or streams=100")


class _StreamLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            lines = record.getMessage().split("\n")
            if len(lines) > _MOST_LINES:
                lines[_MOST_LINES // 2 : -_MOST_LINES // 2] = ["[...]"]
            # Indenting keeps a client's own line breaks from passing for another stream's line.
            print("\n    ".join(map(brief, lines)), file=sys.stderr, flush=True)


@contextmanager
def _showing_streams() -> Iterator[None]:
    logger, handler = logging.getLogger("sigstream.emulator"), _StreamLog()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


async def _run(options: argparse.Namespace) -> None:
    from ..emulator import Emulator, Limits

    if options.recognizer and options.no_recognizer:
        raise misuse("Give --recognizer or --no-recognizer, not both")
    # Each stream of pocketsphinx holds a model of about 100 MB, and Whisper's share the processor.
    limits = Limits() if options.no_recognizer else Limits(streams=25)
    for setting in options.limit:
        name, _, value = setting.replace("-", "_").partition("=")
        try:
            setattr(limits, name, type(getattr(limits, name))(value))
        except (AttributeError, TypeError, ValueError):
            raise ConfigurationError(
                f"--limit takes NAME=NUMBER, for one of {', '.join(Limits.__slots__)}"
            ) from None
    keys = dict(key.partition(":")[::2] for key in options.key)
    if not all(keys) or not all(keys.values()):
        raise ConfigurationError("--key is written ID:SECRET")
    tls: bool | ssl.SSLContext = options.tls
    if options.certificate:
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            tls.load_cert_chain(options.certificate, options.private_key)
        except OSError as error:
            raise ConfigurationError(f"The certificate or its key could not be loaded: {error}") from error
    emulator = Emulator(host=options.host, port=options.port, keys=keys, tls=tls, limits=limits, record=False)
    emulator.realistic = options.realistic
    if options.no_recognizer:
        emulator.recognizer = None
    else:
        await choose_recognizer(emulator, options.recognizer, "Serving without --no-recognizer")
    stopped = anyio.Event()
    async with emulator:
        with _showing_streams(), on_signals(stopped.set, signal.SIGINT, signal.SIGTERM):
            for name, value in emulator.environment.items():
                print(f"export {name}={shlex.quote(value)}")
            print(f"# Listening on {emulator.url}. Ctrl-C stops it.", flush=True)
            await stopped.wait()
