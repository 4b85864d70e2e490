"""Sign an ordinary request and send it with httpx: python signed_request.py REGION

It asks STS whose keys are in the environment.
"""

import os
import sys

import httpx

from sigstream import Credentials, SigV4Signer


def main(region: str) -> None:
    keys = Credentials(
        os.environ["AWS_ACCESS_KEY_ID"],
        os.environ["AWS_SECRET_ACCESS_KEY"],
        os.environ.get("AWS_SESSION_TOKEN"),
    )
    url = os.environ.get("AWS_ENDPOINT_URL_STS", f"https://sts.{region}.amazonaws.com")
    body, headers = (
        b"Action=GetCallerIdentity&Version=2011-06-15",
        {"content-type": "application/x-www-form-urlencoded"},
    )
    signed = SigV4Signer(keys, region=region, service="sts").sign("POST", url, headers, body)
    print(httpx.post(signed.url, headers=signed.headers, content=body).text)


if __name__ == "__main__":
    main(sys.argv[1])
