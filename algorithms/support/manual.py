"""Where the manual's pages open from."""

from __future__ import annotations

import os

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QUrl

from ...core.errors import OutputError
from ...core.report.manual import REFERENCE, ROOT, write_manual


def manual_url(page: str = "index") -> str:
    """The pages are made in the user's profile, since the plugin's folder may be read-only."""
    folder = os.path.join(QgsApplication.qgisSettingsDirPath(), "tempofuse", "manual")
    try:
        write_manual(folder)
    except (OSError, OutputError):
        source = ROOT / "README.md" if page == "index" else ROOT / "docs" / f"{REFERENCE}.md"
        return QUrl.fromLocalFile(str(source)).toString()
    return QUrl.fromLocalFile(os.path.join(folder, f"{page}.html")).toString()
