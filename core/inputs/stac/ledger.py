"""Remembers how cloudy the passes were that a download left out, so that a rerun need not look."""

from __future__ import annotations

import json
import os
from contextlib import suppress

from ...outputs import Outputs

_NAME = ".cloudy-scenes.json"


class Ledger:
    """Shares of cloud by fingerprint; infinite for a pass that does not show the area."""

    def __init__(self, folder: str) -> None:
        self._path = os.path.join(folder, _NAME)
        self.shares: dict[str, float] = {}
        # It only saves requests, so one that cannot be read is as good as none.
        with (
            suppress(OSError, ValueError, TypeError, AttributeError),
            open(self._path, "rb") as file,
        ):
            self.shares = {key: float(share) for key, share in json.load(file).items()}

    def note(self, fingerprint: str, share: float) -> None:
        self.shares[fingerprint] = share
        # As text, since JSON has no infinity.
        texts = {key: str(value) for key, value in self.shares.items()}
        with Outputs() as outputs:
            outputs.write_text(self._path, json.dumps(texts))
