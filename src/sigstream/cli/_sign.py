"""`sigstream sign` and `sigstream presign`."""

import argparse
import json
import sys
from datetime import UTC, datetime
from hashlib import file_digest, sha256
from typing import Any

import anyio

from ..config import resolve
from ..errors import ConfigurationError
from ..signing import Credentials, SigV4Signer, derive_key
from ._common import AddParser, add_aws_flags, aws_settings, read_file, text_encoding
from ._terminal import printable


def _time(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 20150830T123600Z") from None


def register(add_parser: AddParser) -> None:
    for name, place in (("sign", "headers"), ("presign", "URL")):
        what = f"a request in its {place}"
        parser = add_parser(name, help=f"sign {what}", description=f"Sign {what}. Nothing is sent.")
        parser.set_defaults(
            run=lambda options: anyio.run(_run, options), presign=name == "presign", canonical_request=None
        )
        add = parser.add_argument
        add("url", metavar="URL", nargs="?" if name == "sign" else None)
        add("--service", required=True, help="the signing name, such as s3 or transcribe")
        add("-X", "--method", help="default GET, or POST with a body")
        add("-H", "--header", action="append", default=[], metavar="'NAME: VALUE'")
        body = parser.add_mutually_exclusive_group()
        body.add_argument("--body", metavar="TEXT")
        body.add_argument("--body-file", metavar="FILE", help="- for standard input")
        body.add_argument(
            "--payload-hash", metavar="HASH", help="a SHA-256, or a name such as UNSIGNED-PAYLOAD"
        )
        add("--time", type=_time, help="such as 20150830T123600Z; UTC unless it says otherwise; default now")
        if name == "sign":
            add(
                "--canonical-request",
                metavar="FILE",
                help="sign this, in place of a URL; - for standard input",
            )
        else:
            add("--expires", type=int, default=300, metavar="SECONDS", help="default 300")
            add("--hoist-headers", action="store_true", help="move x-amz-* headers into the query")
        add("--no-escape-path", action="store_true", help="implied for s3")
        add("--no-normalize-path", action="store_true", help="implied for s3")
        add("--explain", action="store_true", help="show each step")
        add("--show-key", action="store_true", help="also show the derived key, which can sign for a day")
        add("--format", choices=("text", "json"), default="text")
        add_aws_flags(parser)


async def make_signer(options: argparse.Namespace, **rules: bool) -> tuple[SigV4Signer, Credentials, str]:
    settings = await resolve(aws_settings(options))
    credentials = await settings.credentials()
    return SigV4Signer(credentials, settings.region, options.service, **rules), credentials, settings.region


def _body_hash(options: argparse.Namespace) -> str | None:
    if options.body_file not in (None, "-"):
        with open(options.body_file, "rb") as file:
            return file_digest(file, "sha256").hexdigest()
    if options.body_file:
        return sha256(read_file("-")).hexdigest()
    return None if options.body is None else sha256(options.body.encode(errors="surrogateescape")).hexdigest()


def _sign_request(options: argparse.Namespace, signer: SigV4Signer, when: datetime) -> dict[str, Any]:
    if not all(":" in header for header in options.header):
        raise ConfigurationError("A header is written 'NAME: VALUE'")
    headers = [(name.strip(), value) for name, _, value in (each.partition(":") for each in options.header)]
    body_hash, s3 = _body_hash(options), options.service == "s3"
    method, digest = options.method or ("POST" if body_hash else "GET"), options.payload_hash or body_hash
    if options.presign:
        digest = digest or ("UNSIGNED-PAYLOAD" if s3 else None)
        signed = signer.presign(
            method,
            options.url,
            headers,
            when=when,
            payload_hash=digest,
            expires=options.expires,
            hoist_headers=options.hoist_headers,
        )
    else:
        hash_header = s3 or bool(options.payload_hash)
        signed = signer.sign(
            method, options.url, headers, when=when, payload_hash=digest, hash_header=hash_header
        )
    names = ("canonical_request", "string_to_sign", "signature", "method", "url", "headers")
    return {name: getattr(signed, name) for name in names}


async def _run(options: argparse.Namespace) -> None:
    if bool(options.url) == bool(options.canonical_request):
        raise ConfigurationError("Give either a URL or --canonical-request")
    s3, when = options.service == "s3", options.time or datetime.now(UTC)
    signer, credentials, region = await make_signer(
        options,
        escape_path=not (s3 or options.no_escape_path),
        normalize_path=not (s3 or options.no_normalize_path),
    )
    if options.url:
        result = _sign_request(options, signer, when)
    else:
        data = read_file(options.canonical_request)
        # Saving and pasting add line breaks and trailing spaces that no canonical request has.
        saved = data.decode(text_encoding(data), errors="replace").strip()
        canonical = "\n".join(line.rstrip(" \t") for line in saved.splitlines())
        if not canonical:
            raise ConfigurationError("The canonical request is empty")
        text, signature = signer.sign_canonical(canonical, when=when)
        result = {"canonical_request": canonical, "string_to_sign": text, "signature": signature}
    steps = {
        "canonical_request": result.pop("canonical_request"),
        "scope": result["string_to_sign"].split("\n")[2],
        "string_to_sign": result.pop("string_to_sign"),
    }
    shown = steps if options.explain else {}
    if options.show_key:
        shown["signing_key"] = derive_key(credentials.secret_access_key, when, region, options.service).hex()
    if options.format == "json":
        return print(json.dumps(shown | result))
    if options.explain:
        shown["signature"] = result["signature"]
    for name, text in shown.items():
        print(f"# {name.replace('_', ' ').capitalize()}", *map(printable, text.split("\n")), "", sep="\n")
    lines = [f"{name}: {value}" for name, value in result.get("headers", {}).items()]
    if options.presign:
        lines.insert(0, result["url"])
    elif not options.url and not options.explain:
        lines = [result["signature"]]
    elif options.url and s3 and "+" in options.url.partition("?")[0]:
        # Only headers are printed, and S3 would read the + of the URL as typed as a space.
        print(f"Send this to {printable(result['url'])}; for a space, write %20", file=sys.stderr)
    for line in lines:
        print(printable(line))
    return None
