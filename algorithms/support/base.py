"""What every algorithm shares: declarations in, one job called, results and errors out."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Iterable
from dataclasses import fields
from html import escape
from typing import Any, TypeVar

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputString,
    QgsProcessingParameterDefinition,
)
from qgis.PyQt.QtGui import QIcon

from ...core.errors import TempoFuseError
from ...core.libraries import load_plotting, require
from ...core.progress import Progress, Reworded
from ...core.raster.tiles import MAX_WORKERS, Execution
from ...core.report.manual import ROOT, page_of
from .destinations import Destination, LayerOutput, ReportOutput, TableOutput
from .display import Display, Group, SingleRaster, TableLayer, own_name
from .log import FeedbackProgress, summarised
from .manual import manual_url
from .messages import Labels, is_of_dialog, is_on_desktop
from .parameters import Number, Parameter, Result, Switch, tr

ICONS = str(ROOT / "icons")
GROUPS = {
    "prepare": tr("Prepare"),
    "fuse": tr("Fuse"),
    "assess": tr("Assess"),
    "landcover": tr("Land cover"),
    "vegetation": tr("Vegetation"),
}
Settings = TypeVar("Settings")


def workers_parameter() -> Number:
    return Number(
        tr("Threads (0 = all cores)"),
        tr("How many processor cores to use. The result is the same for any number."),
        0,
        (0, MAX_WORKERS),
        advanced=True,
    )


def load_parameter() -> Switch:
    return Switch(
        tr("Add the results to the map"),
        tr("Loads the rasters into the open project as a styled group. Off for steps of a model."),
        True,
        advanced=True,
    )


def load_table_parameter() -> Switch:
    return Switch(
        tr("Add the table to the project"),
        tr("Loads the CSV file as a layer. Off for steps of a model."),
        True,
        optional=True,
        advanced=True,
    )


def help_panel(text: str, algorithm: Any) -> str:
    """On the desktop, the help goes on to the essential inputs, which QGIS leaves to tooltips."""
    if not is_on_desktop():
        return text  # qgis_process lists every parameter's help itself, and prints HTML raw
    advanced = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    inputs = [
        f"<b>{escape(one.description(), False)}</b><br>{escape(one.help(), False)}"
        for one in algorithm.parameterDefinitions()
        if not (one.isDestination() or one.flags() & advanced)
    ]
    hint = tr("Hold the pointer over any other parameter for its help.")
    return "\n".join([escape(text, False), *inputs, f"<i>{hint}</i>"])


class Values:
    """The parameters' values as plain Python, read on the main thread."""

    def __init__(self, values: dict[str, Any]) -> None:
        self._values = values

    def __getitem__(self, parameter: Parameter) -> Any:
        return self._values[parameter.name]

    def __setitem__(self, parameter: Parameter, value: Any) -> None:
        self._values[parameter.name] = value

    def get(self, name: str) -> Any:
        return self._values.get(name)

    def fill(self, kind: type[Settings]) -> Settings:
        """A settings dataclass, each field from the parameter of the same name."""
        names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
        return kind(**{n: self._values[n.upper()] for n in names if n.upper() in self._values})

    @property
    def execution(self) -> Execution:
        return self.fill(Execution)


class Algorithm(QgsProcessingAlgorithm):
    """Subclasses declare parameters and results as upper-case attributes, and write `compute`."""

    identifier: str
    title: str
    category: str
    keywords: str
    #: Paragraphs of plain text: what it does, then when to choose it.
    help: tuple[str, ...]

    # QGIS lists the results after the log, so this is what stays on the screen.
    SUMMARY = Result(tr("What the run found, in words"), QgsProcessingOutputString)

    def compute(self, values: Values, progress: Progress) -> dict[Result, Any]:
        """Call the job. Files written to destinations are handed back without being listed."""
        raise NotImplementedError

    def prepared(self, values: Values, project: Any) -> None:
        """A chance to read the project, which `compute` on its own thread may not."""

    def series(self, values: Values, results: dict[Result, Any]) -> dict[str, list[str]]:
        """Files that should be added to the map, by the name of their group, topmost last."""
        return {}

    def display(self, output: Any, values: Values) -> Display:
        """For a layer that the user asked QGIS to open."""
        return SingleRaster(values[output], output.label)

    def further_displays(self, values: Values, results: dict[Result, Any]) -> list[Display]:
        """For results that go on the map in a way of their own."""
        return []

    @classmethod
    def declared(cls, kind: type) -> list[Any]:
        """Declarations of a kind: essential, the algorithm's own advanced, shared, destinations."""
        found: dict[str, Any] = {}
        for owner in reversed(cls.__mro__):
            found.update({n: v for n, v in vars(owner).items() if isinstance(v, kind)})

        def place(one: Any) -> tuple[bool, bool, bool]:
            is_advanced, is_own = getattr(one, "advanced", False), one.name in vars(cls)
            is_late = not is_own if is_advanced else getattr(one, "is_late", False)
            return isinstance(one, Destination), is_advanced, is_late

        return sorted(found.values(), key=place)

    def name(self) -> str:
        return self.identifier

    def displayName(self) -> str:
        return self.title

    def group(self) -> str:
        return GROUPS[self.category]

    def groupId(self) -> str:
        return self.category

    def tags(self) -> list[str]:
        return self.keywords.split(",")

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return os.path.join(ICONS, f"{self.category}.svg")

    def shortDescription(self) -> str:
        return self.help[0].partition(". ")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        return help_panel("\n".join(self.help), self)

    def helpUrl(self) -> str:
        return manual_url(page_of(self.identifier))

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: dict | None = None) -> None:
        for parameter in self.declared(Parameter):
            self.addParameter(parameter.definition())
        for result in self.declared(Result):
            self.addOutput(result.kind(result.name, result.label))

    def checkParameterValues(self, parameters: dict, context: Any) -> tuple[bool, str]:
        for parameter in self.declared(Parameter):
            value, definition = (
                parameters.get(parameter.name),
                self.parameterDefinition(parameter.name),
            )
            if parameter.checks_itself or definition.checkValueIsAcceptable(value, context):
                continue
            name = f"“{parameter.label}”" if is_on_desktop() else parameter.name
            return False, escape(f"{name}: '{value}' cannot be used. {parameter.help}", False)
        return True, ""

    def prepareAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> bool:
        # An error raised here would reach a script only as "There were errors".
        self._values: Values | TempoFuseError
        self._displays: list[Display] = []
        self._opened: dict[str, Any] = {}
        try:
            declared = self.declared(Parameter)
            self._values = Values({p.name: p.value(self, parameters, context) for p in declared})
            # A run in the background makes the context forget which outputs are to be opened.
            opened = context.layersToLoadOnCompletion()
            layers = [self._values[output] for output in self.declared(LayerOutput)]
            self._opened = {path: opened[path] for path in layers if path in opened}
            self.prepared(self._values, context.project())
            if any(self._values[report] for report in self.declared(ReportOutput)):
                load_plotting()
        except TempoFuseError as error:
            self._values = error
        return True

    def processAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> dict[str, Any]:
        values, declared = self._values, self.declared(Parameter)
        worded = Labels(
            {one.name: one.label for one in declared} if is_of_dialog(feedback) else {},
            [values[one] for one in declared]
            if isinstance(values, Values)
            else parameters.values(),
        )
        with summarised(feedback) as summary:
            progress = Reworded(FeedbackProgress(feedback, context, summary), worded)
            try:
                if isinstance(values, TempoFuseError):
                    raise values
                results = self._run(values, context, progress)
            except TempoFuseError as error:
                raise QgsProcessingException(worded(str(error))) from None
            except MemoryError:
                message = tr("Out of memory. Use fewer WORKERS or a smaller EXTENT.")
                raise QgsProcessingException(worded(message)) from None
            written = {one.name: values[one] for one in self.declared(Destination) if values[one]}
            summary.fallback = _what_was_written(written.values())
        results[self.SUMMARY] = " ".join(summary.lines)
        return {**written, **{result.name: _plain(value) for result, value in results.items()}}

    def _run(self, values: Values, context: Any, progress: Progress) -> dict[Result, Any]:
        require("scipy")
        if any(values[report] for report in self.declared(ReportOutput)):
            require("matplotlib")
        results = self.compute(values, progress)
        if context.project() is not None:
            self._plan_displays(values, results)
        return results

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict:
        layers = {**context.layersToLoadOnCompletion(), **self._opened}
        # QGIS would report an optional output that there was no call for as a failure.
        for path in [path for path in self._opened if not os.path.exists(path)]:
            del layers[path]
        if self._opened:
            context.setLayersToLoadOnCompletion(layers)
        for display in self._displays:
            display.attach(context)
        return {}

    def _plan_displays(self, values: Values, results: dict[Result, Any]) -> None:
        layers = [one for one in self.declared(LayerOutput) if values[one] in self._opened]
        self._displays = [self.display(one, values) for one in layers]
        for table in self.declared(TableOutput):
            is_csv = str(values[table]).lower().endswith(".csv")
            if values.get("LOAD") and is_csv and not isinstance(table, ReportOutput):
                self._displays.append(TableLayer(values[table], table.label))
        above = None
        for title, paths in reversed(self.series(values, results).items()):
            if paths:
                method = self.title.partition(" (")[0] if self.category == "fuse" else ""
                above = Group(paths, title, (own_name(values.get("OUTPUT")), method), above)
                self._displays.append(above)
        self._displays += self.further_displays(values, results)


def _what_was_written(paths: Iterable[str]) -> str:
    written = list(filter(os.path.exists, paths))
    return tr("Wrote {}.").format(", ".join(written)) if written else tr("Done.")


def _plain(value: Any) -> Any:
    """JSON has no NaN, and qgis_process cannot print NumPy's numbers."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    return value
