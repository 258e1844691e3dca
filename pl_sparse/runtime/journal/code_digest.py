"""A digest of this package's source, by which a journal tells its own code from another's."""

from hashlib import blake2b
from pathlib import Path
from secrets import token_hex

import numpy as np

_SIZE = 12  # bytes


def digest_of(package: Path) -> str:
    """Changes with any source file, so nobody has to say which ones a learner depends on."""
    sources = sorted(package.rglob("*.py"))
    if not sources:  # a frozen or zipped install cannot show that it wrote any journal
        return token_hex(_SIZE)
    # NumPy may change its random streams in a feature release.
    digest = blake2b(np.__version__.rpartition(".")[0].encode(), digest_size=_SIZE)
    for source in sources:
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


PACKAGE = Path(__file__).parents[__name__.count(".") - 1]
CODE = digest_of(PACKAGE)  # taken on import, since files may be upgraded under a running program
