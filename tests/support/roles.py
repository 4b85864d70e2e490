"""A profile with a role, and an STS on loopback that records where botocore meant to ask."""

import re

from botocore import handlers

from tests.support.peers import read_exactly, read_head

SOURCES = {
    "keys": "source_profile = base",
    "web identity": "web_identity_token_file = {folder}/token",
}


def role_profile(source, folder, peer, monkeypatch):
    """Returns a list that gets the region of each STS call that botocore or aiobotocore makes."""

    def sts(sock):
        length = int(re.search(rb"(?i)content-length: (\d+)", read_head(sock))[1])
        action = re.search(rb"Action=(\w+)", read_exactly(sock, length))[1].decode()
        body = (
            f"<R><{action}Result><Credentials><AccessKeyId>ROLE</AccessKeyId>"
            "<SecretAccessKey>made-up</SecretAccessKey><SessionToken>t</SessionToken>"
            f"<Expiration>2099-01-01T00:00:00Z</Expiration></Credentials></{action}Result></R>"
        )
        sock.sendall(
            f"HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: {len(body)}\r\n\r\n{body}".encode()
        )

    (folder / "token").write_text("made-up")
    (folder / "config").write_text(
        f"[default]\nrole_arn = arn:aws-cn:iam::123456789012:role/r\n"
        f"{SOURCES[source].format(folder=folder)}\n"
        "[profile base]\naws_access_key_id = BASE\naws_secret_access_key = made-up\n"
    )
    monkeypatch.setenv("AWS_CONFIG_FILE", str(folder / "config"))
    monkeypatch.setenv("AWS_ENDPOINT_URL", peer(sts).url)
    # A web identity request is unsigned, so its region does not show on the wire.
    return spy_on_regions("sts", monkeypatch)


def spy_on_regions(service, monkeypatch):
    regions = []
    spy = (f"before-call.{service}", lambda context, **_: regions.append(context["client_region"]))
    monkeypatch.setattr(handlers, "BUILTIN_HANDLERS", [*handlers.BUILTIN_HANDLERS, spy])
    return regions
