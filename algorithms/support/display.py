"""Puts results on the map: named, grouped, styled, and below whatever can be seen through."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsLayerTree,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
)
from qgis.PyQt.QtCore import QUrl

from ...core.dates import without_dates
from ...core.report.appearance import appearances
from . import origins
from .animation import set_span, set_up_animation, spans_of
from .dispensable import dispensable
from .parameters import tr
from .renderers import is_see_through, outlines, raster_renderer

# A longer series would push every other layer out of the Layers panel.
_LAYERS_LISTED = 6
_SERIES_MARK = "tempofuse/series"


class Display:
    """Something that happens to files once QGIS has loaded them, on the main thread."""

    def attach(self, context: Any) -> None:
        raise NotImplementedError

    def show(self, path: str, layer: Any, context: Any) -> None:
        raise NotImplementedError

    def _await(self, path: str, context: Any, hint: Any = None) -> None:
        """With a `hint` of its type, the file is added to those that are loaded."""
        if hint is not None:
            details = QgsProcessingContext.LayerDetails("", context.project(), "", hint)
            context.addLayerToLoadOnCompletion(path, details)
        context.layerToLoadOnCompletionDetails(path).setPostProcessor(_Styler(self, path))


class SingleRaster(Display):
    """An output that the user asked QGIS to open."""

    def __init__(self, path: str, title: str, is_shown: bool = True) -> None:
        self._path, self._title, (self._look,) = path, title, appearances([path])
        self._is_shown = is_shown

    def attach(self, context: Any) -> None:
        self._await(self._path, context)

    def show(self, path: str, layer: Any, context: Any) -> None:
        layer.setRenderer(raster_renderer(layer.dataProvider(), self._look))
        if project := context.project():
            layer.setName(_free_name(self._look.title or self._title, path, project, layer))
            own = [one for one in context.layersToLoadOnCompletion() if not _is_raster(one)]
            place = _below_outlines(project, layer, own)
            _move(layer, project.layerTreeRoot(), place, self._is_shown)
            project.layerTreeRoot().findLayer(layer.id()).setItemVisibilityChecked(self._is_shown)


class SingleVector(Display):
    """An output that goes on top, after `then` has styled it.

    It `is_added` to those that are loaded if it is no destination that the user could tick.
    """

    def __init__(
        self, path: str, title: str, then: Callable[[Any], None], is_added: bool = False
    ) -> None:
        self._path = path
        self._title = title
        self._then = then
        self._is_added = is_added

    def attach(self, context: Any) -> None:
        hint = QgsProcessingUtils.LayerHint.Vector if self._is_added else None
        self._await(self._path, context, hint)

    def show(self, path: str, layer: Any, context: Any) -> None:
        if project := context.project():
            layer.setName(_free_name(self._title, path, project, layer))
            self._then(layer)
            _move(layer, project.layerTreeRoot(), 0, True)


class TableLayer(Display):
    def __init__(self, path: str, title: str) -> None:
        self._path, self._title = path, title

    def attach(self, context: Any) -> None:
        self._await(self._path, context, QgsProcessingUtils.LayerHint.Vector)

    def show(self, path: str, layer: Any, context: Any) -> None:
        project = context.project()
        # OGR, which opened it, takes every column for text.
        url = QUrl.fromLocalFile(os.path.abspath(path)).toString(
            QUrl.ComponentFormattingOption.FullyEncoded
        )
        source = f"{url}?type=csv&geomType=none&detectTypes=yes&encoding=UTF-8"
        for earlier in project.mapLayers().values():
            if earlier.providerType() == "delimitedtext" and _is_at(earlier, url):
                project.removeMapLayer(layer.id())
                _set_source(earlier, source, "delimitedtext")
                return
        _set_source(layer, source, "delimitedtext")
        layer.setName(_free_name(self._title, path, project, layer))
        _move(layer, project.layerTreeRoot(), len(project.layerTreeRoot().children()), False)


class Group(Display):
    """Files that are loaded as a new group, and share a style.

    Parameters
    ----------
    hints
        What may tell it from an earlier group of the same title.
    below
        The group of the same run that this one goes under.
    """

    def __init__(
        self, paths: list[str], title: str, hints: Sequence[str] = (), below: Group | None = None
    ) -> None:
        self._paths = paths
        self._title = title
        self._hints = hints
        self._below = below
        rasters = [path for path in paths if _is_raster(path)]
        self._looks = dict(zip(rasters, appearances(rasters)))
        periods = {look.period for look in self._looks.values() if look.period}
        self._spans = spans_of(periods) if len(periods) > 1 else {}
        self._is_one_series = len(periods) == len(paths) and len({*map(_stem, paths)}) == 1
        self._origin = origins.recall(paths)
        self._node: Any = None

    def attach(self, context: Any) -> None:
        hints = QgsProcessingUtils.LayerHint
        for path in self._paths:
            self._await(path, context, hints.Raster if path in self._looks else hints.Vector)

    def show(self, path: str, layer: Any, context: Any) -> None:
        look = self._looks.get(path)
        period = look.period if look else None
        layer.setRenderer(raster_renderer(layer.dataProvider(), look) if look else outlines())
        if period in self._spans:
            set_span(layer, self._spans[period])
        group = self._group_in(context, layer)
        # Dialogs list layers by name, without their groups.
        own = "" if self._is_one_series or len(self._paths) == 1 else _stem(path)
        layer.setName(" ".join(str(word) for word in (group.name(), own, period) if word))
        later = sum(child.name()[-10:] > layer.name()[-10:] for child in group.children())
        _move(layer, group, later, False)
        group.setExpanded(len(self._paths) <= _LAYERS_LISTED)
        if self._spans and not (self._below and self._below.is_animated):
            set_up_animation(sorted(set(self._spans.values())))

    @property
    def is_animated(self) -> bool:
        """Whether this group, or one above it, is a series for the Temporal Controller."""
        return bool(self._spans or (self._below and self._below.is_animated))

    def _group_in(self, context: Any, loaded: Any) -> Any:
        """That of the run whose files this one replaced; else a new one, so that none mix."""
        self._node = self._node or self._replaced_group(context.project())
        if self._node is None:
            root = context.project().layerTreeRoot()
            if self._below:
                above = self._below._group_in(context, loaded)
                while above.parent() is not root:  # the user may have put it in another group
                    above = above.parent()
                place = root.children().index(above) + 1
            else:
                own = set(context.layersToLoadOnCompletion())
                place = _below_outlines(context.project(), loaded, own) if self._looks else 0
            name = next(n for n in _names(self._title, self._hints) if not root.findGroup(n))
            self._node = root.insertGroup(place, name)
            self._node.setCustomProperty(_SERIES_MARK, True)
        self._node.setCustomProperty(origins.PROPERTY, self._origin)
        return self._node

    def _replaced_group(self, project: Any) -> Any:
        own = set(map(_file_key, self._paths))
        for node in project.layerTreeRoot().findLayers():
            group = node.parent()
            if group.customProperty(_SERIES_MARK):
                layers = [one.layer() for one in group.findLayers()]
                if all(one is not None and _file_key(one.source()) in own for one in layers):
                    return group
        return None


class _Styler(QgsProcessingLayerPostProcessorInterface):
    # QGIS calls nothing unless Python still holds the object.
    waiting: list[_Styler] = []

    def __init__(self, display: Display, path: str) -> None:
        super().__init__()
        self._display, self._path = display, path
        self.waiting.append(self)

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        if self in self.waiting:
            self.waiting.remove(self)
            _read_anew(layer)
            with dispensable(tr("Styling and grouping the results")):
                self._display.show(self._path, layer, context)


def _read_anew(layer: Any) -> None:
    """QGIS hands over the project's own layer if it has one of that file, with the old values."""
    if layer.isValid():
        layer.reload()
    else:
        _set_source(layer, layer.source(), layer.providerType())
    layer.triggerRepaint()


def _set_source(layer: Any, source: str, provider: str) -> None:
    layer.setDataSource(source, layer.name(), provider, QgsDataProvider.ProviderOptions())


def own_name(path: str) -> str:
    """The name that the user gave a file or folder; empty for a temporary one."""
    temporary = os.path.abspath(QgsProcessingUtils.tempFolder()) + os.sep
    name = os.path.splitext(os.path.basename(os.path.normpath(path)))[0]
    return "" if os.path.abspath(path).startswith(temporary) or name == "OUTPUT" else name


def _is_raster(path: str) -> bool:
    return path.lower().endswith((".tif", ".tiff"))


def _file_key(path: str) -> str:
    return os.path.normcase(os.path.realpath(path))


def _is_at(table: Any, url: str) -> bool:
    return _file_key(QUrl(table.source()).toLocalFile()) == _file_key(QUrl(url).toLocalFile())


def _stem(path: str) -> str:
    return without_dates(os.path.splitext(os.path.basename(path))[0])


def _names(title: str, hints: Sequence[str]) -> Iterator[str]:
    yield title
    yield from (f"{title} ({hint})" for hint in hints if hint)
    yield from (tr("{}, run {}").format(title, run) for run in itertools.count(2))


def _free_name(title: str, path: str, project: Any, loaded: Any) -> str:
    taken = {layer.name() for layer in project.mapLayers().values() if layer is not loaded}
    return next(name for name in _names(title, [own_name(path)]) if name not in taken)


def _below_outlines(project: Any, loaded: Any, own: Collection[str] = ()) -> int:
    """The place under the layers at the top that hide nothing, or that are among `own`."""
    place = 0
    for index, node in enumerate(project.layerTreeRoot().children()):
        is_group = QgsLayerTree.isGroup(node)
        members = node.findLayers() if is_group else [node]
        layers = [one.layer() for one in members]
        layers = [one for one in layers if one not in (None, loaded) and one.isSpatial()]
        is_own = not is_group and all(one.source() in own for one in layers)
        if not is_own and not all(map(is_see_through, layers)):
            break
        if layers:
            place = index + 1
    return place


def _move(layer: Any, parent: Any, place: int, is_expanded: bool) -> None:
    """QGIS puts a layer beside the current one, which may lie hidden deep in one of our series."""
    root = parent
    while root.parent():
        root = root.parent()
    if (node := root.findLayer(layer.id())) is not None:
        node.setExpanded(is_expanded)
        parent.insertChildNode(place, node.clone())
        left = node.parent()
        left.removeChildNode(node)
        if left.customProperty(_SERIES_MARK) and not left.children():
            left.parent().removeChildNode(left)
