"""Keeps the build, and the demos that it runs, off the network and away from real AWS accounts."""

import os
import sys

NETWORK = {"socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"}


def refuse_network(event, arguments):
    if event in NETWORK:
        raise RuntimeError("The manual's build may not use the network.")


def setup(app):
    for name in list(os.environ):
        if name.startswith(("AWS_", "AMZN_BRAKET_", "BRAKET_")):
            del os.environ[name]
    os.environ.update(
        AWS_ACCESS_KEY_ID="testing",
        AWS_SECRET_ACCESS_KEY="testing",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_CONFIG_FILE=os.devnull,
        AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    )
    sys.addaudithook(refuse_network)
