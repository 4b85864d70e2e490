"""The `sigstream` command."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from . import _decode, _serve, _sign, _speak, _talk, _transcribe
from ._terminal import LogLines, complain, describe

__all__ = ["main"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain(f"{message}; see '{self.prog} --help'")
        raise SystemExit(2)


class _Version(argparse.Action):
    def __call__(self, *_: object, **__: object) -> NoReturn:
        from importlib import metadata  # slow, so only when asked

        try:
            print("sigstream", metadata.version("sigstream"))
        except metadata.PackageNotFoundError:
            print("sigstream (not installed, so of no known version)")
        raise SystemExit(0)


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog="sigstream", description="Signed AWS event streams.")
    parser.add_argument("-V", "--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (_transcribe, _talk, _speak, _serve, _decode, _sign):
        module.register(commands.add_parser)
    options, rest = parser.parse_known_args(arguments)
    if "files" in options:  # argparse takes only the first run of names, and flags may stand between them
        end = rest.index("--") if "--" in rest else len(rest)
        flags = [each for each in rest[:end] if each.startswith("-") and each != "-"]
        options.files = [*options.files, *rest[:end], *rest[end + 1 :]]
        rest = flags
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return options


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(arguments)
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        # Subtitles and JSON are UTF-8, whatever the locale says.
        reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    logger, handler = logging.getLogger("sigstream"), LogLines()
    logger.addHandler(handler)
    # Other libraries' records would otherwise be printed with their tracebacks.
    last_resort, logging.lastResort = logging.lastResort, handler
    try:
        status: int = options.run(options) or 0
        sys.stdout.flush()
    except BrokenPipeError:  # as in `sigstream decode FILE | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        complain(describe(error))
        return 2 if isinstance(error, argparse.ArgumentError) else 1
    except KeyboardInterrupt:
        return 130
    finally:
        logger.removeHandler(handler)
        logging.lastResort = last_resort
    return status
