"""Notices when a log and a specification call things by different names."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from spec_compiler.model.specification import Specification
from spec_compiler.model.spelling import canonical, skeleton, suggestion
from spec_compiler.monitor.records import Event

_NAMES_KEPT = 2_000
_COMPARED = 200
_SHOWN = 10
_ALIKE = 0.85


def noting_mismatches(
    events: Iterable[Event], specification: Specification, note: Callable[[str], None]
) -> Iterator[Event]:
    """Passes the events on, and speaks up after the last."""
    activities: set[str] = set()
    attributes: set[str] = set()
    for event in events:
        if event.activity is not None and len(activities) < _NAMES_KEPT:
            activities.add(canonical(event.activity))
        if len(attributes) < _NAMES_KEPT:
            attributes.update(event.attributes)
        yield event
    if not activities:
        return
    used = set(map(canonical, specification.activities()))
    for kind, seen, aliases, known in (
        ("activities", activities, specification.activity_aliases, used),
        ("attributes", attributes, specification.attribute_aliases, specification.tested()),
    ):
        named = {aliases.get(name, name) for name in seen}
        if known and named.isdisjoint(known):
            examples = ", ".join(map(repr, sorted(known)[:3]))
            note(f"the log has none of the specification's {kind}, such as {examples}")
        for name, hint in islice(_near_misses(named, known), _SHOWN):
            note(f"the log's {name!r} matches nothing{hint} If so, add it to [aliases.{kind}]")


def _near_misses(named: set[str], known: set[str]) -> Iterator[tuple[str, str]]:
    """A name that the log also spells rightly is meant only by one with the same skeleton."""
    unseen, twins = known - named, {skeleton(name): name for name in sorted(known)}
    for position, name in enumerate(sorted(named - known)):
        if (bare := skeleton(name)) and (twin := twins.get(bare)):
            yield name, f"; did you mean {twin!r}?"
        elif position < _COMPARED and (hint := suggestion(name, unseen, _ALIKE)):
            yield name, hint
