"""Where the service can run. The library and the client run everywhere."""

import os

from mixcore.spec.errors import SetupError

WITHOUT_A_SERVICE = "`mixcore fit` and the library need no service."


def require_unix() -> None:
    """The service's processes rely on signals, file locks and unix sockets."""
    if not hasattr(os, "fork"):
        raise SetupError(
            "The service does not run on Windows itself. Run it under WSL or with "
            f"`docker compose up`, and set MIXCORE_URL to its address. {WITHOUT_A_SERVICE}"
        )
