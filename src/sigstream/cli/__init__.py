"""The `sigstream` command."""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from ..errors import SigStreamError
from . import _decode, _serve, _sign, _talk, _transcribe
from ._terminal import LogLines, complain

__all__ = ["main"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain(f"{message}; see '{self.prog} --help'")
        raise SystemExit(2)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="sigstream", description="Signed AWS event streams.")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (_transcribe, _talk, _serve, _decode, _sign):
        module.register(commands.add_parser)
    options = parser.parse_args(arguments)
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        # Subtitles and JSON are UTF-8, whatever the locale says.
        reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    logger, handler = logging.getLogger("sigstream"), LogLines()
    logger.addHandler(handler)
    try:
        options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `sigstream decode FILE | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (SigStreamError, OSError) as error:
        complain(str(error))
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        logger.removeHandler(handler)
    return 0
