"""A profile's plot, with the day that the map shows."""

from __future__ import annotations

from datetime import date
from typing import Any

from qgis.PyQt.QtCore import QByteArray, QRectF, Qt, pyqtSignal
from qgis.PyQt.QtGui import QImage, QPainter
from qgis.PyQt.QtSvg import QSvgRenderer
from qgis.PyQt.QtWidgets import QSizePolicy, QWidget

from ...core.outputs import Outputs, cannot_write
from ...core.report.curve_plot import Frame, curve_svg
from ...core.vegetation.place_profile import Profile
from ..support.parameters import tr

_SAVED_SIZE, _SAVED_SCALE = (800, 400), 2


class ProfilePlot(QWidget):
    day_clicked = pyqtSignal(date)

    def __init__(self, parent: Any = None) -> None:
        super().__init__(parent)
        self.profile: Profile | None = None
        self.day: date | None = None
        self.setMinimumSize(320, 170)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setToolTip(tr("Click a date to show it on the map."))

    def show_profile(self, profile: Profile | None) -> None:
        self.profile = profile
        self.update()

    def show_day(self, day: date | None) -> None:
        self.day = day
        self.update()

    def save(self, path: str) -> None:
        """As SVG if the name ends so, else as PNG."""
        svg = self._svg(*_SAVED_SIZE, None)
        with Outputs() as outputs:
            if path.lower().endswith(".svg"):
                outputs.write_text(path, svg)
                return
            image = QImage(
                *(_SAVED_SCALE * side for side in _SAVED_SIZE), QImage.Format.Format_RGB32
            )
            _paint(svg, image)
            if not image.save(outputs.stage(path), "PNG"):
                raise cannot_write(path, "the picture could not be stored")

    def paintEvent(self, event: Any) -> None:
        if self.profile:
            _paint(self._svg(self.width(), self.height(), self.day), self)
        else:
            painter = QPainter(self)
            painter.fillRect(self.rect(), self.palette().base())
            painter.drawText(
                self.rect(), Qt.AlignmentFlag.AlignCenter, tr("Click a field or a pixel.")
            )

    def mousePressEvent(self, event: Any) -> None:
        if self.profile:
            lines = self.profile.lines
            clicked = Frame.around(lines, self.width(), self.height()).day_at(event.pos().x())
            nearest = min(lines[0].days, key=lambda day: abs(day - clicked))
            self.day_clicked.emit(date.fromordinal(int(nearest)))

    def _svg(self, width: int, height: int, day: date | None) -> str:
        if self.profile is None:
            return ""
        lines, title = self.profile.lines, f"{self.profile.title}, {self.profile.quantity}"
        cursor = day.toordinal() if day else None
        frame = Frame.around(lines, width, height)
        return curve_svg(lines, frame, title, self.profile.seasons, cursor, has_legend=True)


def _paint(svg: str, device: Any) -> None:
    painter = QPainter(device)
    QSvgRenderer(QByteArray(svg.encode())).render(painter, QRectF(device.rect()))
    painter.end()
