"""Which class of a classified map is which class of its reference."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import InputError
from ..lists import items_in
from ..progress import Progress
from ..raster.legend import Legend, name_key

Pairs = list[tuple[int, int]]


@dataclass(frozen=True)
class SharedClasses:
    """One list of names, and the place in it of each classified and each reference class."""

    names: list[str]
    classified: list[int]
    reference: list[int]


def shared_classes(
    ours: Legend, theirs: Legend, files: tuple[str, str], override: str, progress: Progress
) -> SharedClasses:
    """Pair by the user's CLASS_PAIRS, then by name, then by code where a name is lacking."""
    given = _given(ours, theirs, files, override)
    by_name = [
        (i, j)
        for i, name in enumerate(ours.names)
        for j, other in enumerate(theirs.names)
        if ours.is_named(i) and name_key(name) == name_key(other)
    ]
    pairs = given + [(i, j) for i, j in by_name if i not in dict(given)]
    by_code = _by_code(ours, theirs, pairs)
    if doubtful := [(i, j) for i, j in by_code if ours.is_named(i) or theirs.is_named(j)]:
        listed = ", ".join(f"{ours.names[i]} = {theirs.names[j]}" for i, j in doubtful)
        progress.warn(
            f"These classes share no name, and are paired by code (classified = reference): "
            f"{listed}. If that is wrong, set CLASS_PAIRS."
        )
    pairs += by_code
    has_names = any(side.is_named(n) for side in (ours, theirs) for n in range(len(side.codes)))
    if not pairs and has_names:
        raise InputError(
            f"The classes of {files[0]} ({', '.join(ours.names)}) share no name or code with those "
            f"of {files[1]} ({', '.join(theirs.names)}). Check FIELD, or pair them in CLASS_PAIRS, "
            f"as in {ours.names[0]}:{theirs.names[0]}."
        )
    return _merged(ours, theirs, pairs)


def _by_code(ours: Legend, theirs: Legend, taken: Pairs) -> Pairs:
    if not theirs.has_codes:
        return []
    # One legend in two languages has the same codes, and no name in common.
    is_translated = not taken and len(ours.codes) > 1 and set(ours.codes) == set(theirs.codes)
    ours_taken, theirs_taken = {i for i, _ in taken}, {j for _, j in taken}
    return [
        (i, j)
        for i, code in enumerate(ours.codes)
        for j, other in enumerate(theirs.codes)
        if code == other and i not in ours_taken and j not in theirs_taken
        if is_translated or not (ours.is_named(i) and theirs.is_named(j))
    ]


def _given(ours: Legend, theirs: Legend, files: tuple[str, str], text: str) -> Pairs:
    pairs: Pairs = []
    for item in items_in(text):
        first, _, second = item.partition(":")
        for part, legend, file in zip((first, second), (ours, theirs), files):
            if not legend.find(part):
                raise InputError(
                    f"CLASS_PAIRS: in '{item}', '{part.strip()}' is not a class of {file} "
                    f"({', '.join(legend.names)}). Write classified:reference, by code or name."
                )
        pairs += [(i, j) for i in ours.find(first) for j in theirs.find(second)]
    return pairs


def _merged(ours: Legend, theirs: Legend, pairs: Pairs) -> SharedClasses:
    """Classes that are linked by any chain of pairs become one, in the reference's order."""
    start = len(theirs.names)
    groups = list(range(start + len(ours.names)))
    for i, j in pairs:
        kept, gone = sorted((groups[j], groups[start + i]))
        groups = [kept if group == gone else group for group in groups]
    every = [*theirs.names, *ours.names]
    named = [side.is_named(n) for side in (theirs, ours) for n in range(len(side.names))]
    order, names = sorted(set(groups)), []
    for group in order:
        members = [n for n, own in enumerate(groups) if own == group]
        shown = [n for n in members if named[n]] or members
        shown = [n for n in shown if n < start] or shown
        names.append(" + ".join(dict.fromkeys(every[n] for n in shown)))
    places = [order.index(group) for group in groups]
    return SharedClasses(names, places[start:], places[:start])
