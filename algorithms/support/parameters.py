"""Parameters and results, declared once: each defines itself for QGIS and reads its own value."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import date
from typing import Any

from qgis.core import (
    QgsProcessingOutputNumber,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDateTime,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
    QgsProperty,
)
from qgis.PyQt.QtCore import QCoreApplication, QDate, QDateTime, QUrl

from ...core.errors import InputError, check_range
from ...core.lists import items_in
from ...core.raster.grid import Extent
from ...core.typed_dates import parse_date


def tr(text: str) -> str:
    return QCoreApplication.translate("@default", text)


class Declared:
    """A class attribute of an algorithm, which takes the attribute's name as its own."""

    name = ""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name


class Result(Declared):
    """A value that an algorithm hands back; `kind` is a `QgsProcessingOutput...` class."""

    def __init__(self, label: str, kind: type = QgsProcessingOutputNumber) -> None:
        self.label, self.kind = label, kind


class Parameter(Declared):
    #: Whether `read` checks the value itself, with a better message than QGIS would give.
    checks_itself = False
    #: Whether it follows the algorithm's own essential parameters, though a base declares it.
    is_late = False

    def __init__(
        self,
        label: str,
        help: str,
        default: Any = None,
        *,
        optional: bool = False,
        advanced: bool = False,
    ) -> None:
        self.label = label
        self.help = help
        self.default = default
        self.optional, self.advanced = optional, advanced

    def definition(self) -> Any:
        definition = self.create()
        definition.setHelp(self.help)
        flags = QgsProcessingParameterDefinition.Flag
        for is_set, flag in (
            (self.optional, flags.FlagOptional),
            (self.advanced, flags.FlagAdvanced),
        ):
            if is_set:
                definition.setFlags(definition.flags() | flag)
        return definition

    def value(self, algorithm: Any, parameters: dict, context: Any) -> Any:
        raw = evaluated(parameters.get(self.name), context)
        if not is_empty(raw):
            return self.read(raw, algorithm, parameters, context)
        if self.default is None and not self.optional:
            raise InputError(f"{self.name} ({self.label}) is empty. Give it a value.")
        return self.default

    def create(self) -> Any:
        raise NotImplementedError

    def read(self, raw: Any, algorithm: Any, parameters: dict, context: Any) -> Any:
        raise NotImplementedError


def evaluated(raw: Any, context: Any) -> Any:
    return raw.value(context.expressionContext())[0] if isinstance(raw, QgsProperty) else raw


def is_empty(raw: Any) -> bool:
    if isinstance(raw, (str, list, tuple)):
        return not (raw.strip() if isinstance(raw, str) else raw)
    return raw is None or (hasattr(raw, "isNull") and raw.isNull())


class Number(Parameter):
    """Whole if its default is an int. `limits` hold for scripts as in the dialog."""

    checks_itself = True

    def __init__(
        self,
        label: str,
        help: str,
        default: float | None,
        limits: tuple[float, float],
        **flags: bool,
    ) -> None:
        super().__init__(label, help, default, **{"optional": default is None, **flags})
        self.limits, self.is_whole = limits, isinstance(default, int)

    def create(self) -> Any:
        types = QgsProcessingParameterNumber.Type
        kind = types.Integer if self.is_whole else types.Double
        number = QgsProcessingParameterNumber(
            self.name, self.label, kind, self.default, self.optional, *self.limits
        )
        if not self.is_whole:  # a scale such as 0.0000275 needs more than the usual six
            number.setMetadata({"widget_wrapper": {"decimals": 9 if self.default is None else 3}})
        return number

    def read(self, raw: Any, *unused: Any) -> float:
        number = to_number(raw, self.name)
        if self.is_whole and not number.is_integer():
            raise InputError(f"{self.name} is {raw}, but must be a whole number.")
        check_range(self.name, number, *self.limits)
        return int(number) if self.is_whole else number


def to_number(raw: Any, name: str) -> float:
    try:
        number = float(raw)
    except (TypeError, ValueError):
        number = float("nan")
    if number != number:
        raise InputError(f"{name}: '{raw}' is not a number. Write decimals with a point: 0.5.")
    return number


class Text(Parameter):
    checks_itself = True

    def __init__(self, label: str, help: str, default: Any = "", **flags: bool) -> None:
        super().__init__(label, help, default, **{"optional": True, **flags})

    def create(self) -> Any:
        default = self.default
        text = ",".join(map(str, default)) if isinstance(default, tuple) else default
        return QgsProcessingParameterString(
            self.name, self.label, text or None, optional=self.optional
        )

    def read(self, raw: Any, *unused: Any) -> Any:
        items = raw if isinstance(raw, (list, tuple)) else [raw]
        return ",".join(str(_python_date(item) or item) for item in items)


class Numbers(Text):
    """A comma-separated list of numbers."""

    def __init__(self, label: str, help: str, default: tuple = (), **flags: bool) -> None:
        super().__init__(label, help, default, **flags)

    def read(self, raw: Any, *unused: Any) -> tuple[float, ...]:
        items = items_in(",".join(super().read(raw).split()))
        return tuple(to_number(item, self.name) for item in items)


class Day(Parameter):
    checks_itself = True

    def create(self) -> Any:
        kind = QgsProcessingParameterDateTime.Type.Date
        return QgsProcessingParameterDateTime(self.name, self.label, kind, optional=True)

    def read(self, raw: Any, *unused: Any) -> date:
        return _python_date(raw) or parse_date(str(raw), self.name)


def _python_date(raw: Any) -> date | None:
    if isinstance(raw, QDateTime):
        raw = raw.date()
    return raw.toPyDate() if isinstance(raw, QDate) else None


class Switch(Parameter):
    checks_itself = True

    def create(self) -> Any:
        return QgsProcessingParameterBoolean(self.name, self.label, self.default, self.optional)

    def read(self, raw: Any, *unused: Any) -> bool:
        # QGIS would take any text but "false" and "0", even "no", as true.
        word = str(raw).strip().lower()
        if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            raise InputError(f"{self.name}: '{raw}' is neither true nor false. Write one of those.")
        return word in ("true", "yes", "on", "1")


class Choice(Parameter):
    """One of `options` by its index, or several if the default is a tuple.

    With `ticks_all` a dialog starts with every option, whatever the default of scripts.
    """

    checks_itself = True

    def __init__(
        self,
        label: str,
        help: str,
        options: Sequence[str],
        default: int | tuple = 0,
        ticks_all: bool = False,
        **flags: bool,
    ) -> None:
        super().__init__(label, help, default, **flags)
        self.options, self.is_multiple = list(options), isinstance(default, tuple)
        self._ticks_all = ticks_all

    def create(self) -> Any:
        default = [*map(int, self.default)] if self.is_multiple else int(self.default)
        made = QgsProcessingParameterEnum(
            self.name, self.label, self.options, self.is_multiple, default
        )
        if self._ticks_all:
            made.setGuiDefaultValueOverride(list(range(len(self.options))))
        return made

    def read(self, raw: Any, *unused: Any) -> int | tuple[int, ...]:
        items = raw if isinstance(raw, (list, tuple)) else [raw]
        words = [word for item in items for word in items_in(str(item))]
        known = [str(index) for index in range(len(self.options))]
        if not (words and set(words) <= set(known)) or (len(words) > 1 and not self.is_multiple):
            listed = ", ".join(f"{index} ({option})" for index, option in enumerate(self.options))
            raise InputError(f"{self.name}: '{raw}' is not a choice. Use {listed}.")
        return tuple(map(int, words)) if self.is_multiple else int(words[0])


class Area(Parameter):
    def create(self) -> Any:
        return QgsProcessingParameterExtent(self.name, self.label, optional=self.optional)

    def read(self, raw: Any, algorithm: Any, parameters: dict, context: Any) -> Extent:
        box = algorithm.parameterAsExtent(parameters, self.name, context)
        crs = algorithm.parameterAsExtentCrs(parameters, self.name, context)
        if box.isEmpty():
            raise InputError(f"{self.name}: '{raw}' has no area. Write xmin,xmax,ymin,ymax [CRS].")
        corners = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        return Extent(*corners, crs.toWkt() if crs.isValid() else "")


class File(Parameter):
    checks_itself = True

    def __init__(self, label: str, help: str, is_folder: bool = False, **flags: bool) -> None:
        super().__init__(label, help, **flags)
        self.is_folder = is_folder

    def create(self) -> Any:
        kinds = QgsProcessingParameterFile.Behavior
        return QgsProcessingParameterFile(
            self.name, self.label, kinds.Folder if self.is_folder else kinds.File
        )

    def read(self, raw: Any, *unused: Any) -> str:
        return str(raw)


class TableFile(File):
    """A user's table. A layer that is open in QGIS stands for its file."""

    def create(self) -> Any:
        kinds = tr("Tables (*.csv *.txt *.tsv *.xlsx *.ods *.xls);;All files (*.*)")
        return QgsProcessingParameterFile(self.name, self.label, fileFilter=kinds)

    def read(self, raw: Any, *unused: Any) -> str:
        source = raw.source() if hasattr(raw, "source") else str(raw)
        return QUrl(source).toLocalFile() if source.startswith("file:") else source


def encoding_parameter() -> Text:
    return Text(
        tr("Encoding of the table"),
        tr("Only for a text file that is not Unicode: its code page, such as cp1250 or gbk."),
        advanced=True,
    )
