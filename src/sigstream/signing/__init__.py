"""Signature Version 4 for requests, URLs and event chains, with no I/O."""

from ._canonical import STREAMING_EVENTS, UNSIGNED_PAYLOAD
from ._keys import Credentials, derive_key
from ._signer import SignedRequest, SigV4Signer
from ._verifier import ChainVerifier, SigV4Verifier, VerifiedRequest

__all__ = [
    "STREAMING_EVENTS",
    "UNSIGNED_PAYLOAD",
    "ChainVerifier",
    "Credentials",
    "SigV4Signer",
    "SigV4Verifier",
    "SignedRequest",
    "VerifiedRequest",
    "derive_key",
]
