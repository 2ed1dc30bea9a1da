"""The token game of a data Petri net, on concrete values."""

from collections import Counter
from functools import lru_cache
from itertools import product
from typing import NamedTuple
from xml.sax.saxutils import quoteattr

from tests.oracles import ltl
from tests.oracles.tables import reachable

# One value from each stretch that the tests' constants (1 and 3, "p" and "q") mark off.
VALUES = {"x": (0, 1, 2, 3, 4), "y": ("p", "q", "z")}


class Transition(NamedTuple):
    label: str | None
    takes: tuple[int, ...]
    gives: tuple[int, ...]
    guard: tuple = ("true",)
    writes: tuple[str, ...] = ()


class Net(NamedTuple):
    """A marking is a sorted tuple with a place for each token."""

    transitions: tuple[Transition, ...]
    initial: tuple[int, ...]
    final: tuple[int, ...]

    def start(self):
        return self.with_silent_steps({(self.initial, frozenset())})

    def step(self, runs, event):
        activity, attributes = event
        labelled = [t for t in self.transitions if t.label is not None and t.label == activity]
        if not labelled:
            return runs
        fired = {
            _fire(run, each, tuple(map(attributes.get, each.writes)))
            for run in runs
            for each in labelled
        }
        return self.with_silent_steps(fired - {None})

    def reading(self, event):
        activity, attributes = event
        written = [name for t in self.transitions if t.label == activity for name in t.writes]
        return activity, *map(attributes.get, written)

    def accepts(self, runs):
        return any(marking == self.final for marking, _ in runs)

    def with_silent_steps(self, runs):
        return frozenset().union(*(_silently_reached(self, run) for run in runs))

    def pnml(self):
        places = {*self.initial, *self.final}.union(*(t.takes + t.gives for t in self.transitions))
        xml = [
            f'<place id="p{place}">'
            f"<initialMarking><text>{self.initial.count(place)}</text></initialMarking>"
            f"<finalMarking><text>{self.final.count(place)}</text></finalMarking></place>"
            for place in sorted(places)
        ]
        for i, each in enumerate(self.transitions):
            xml.append(
                f'<transition id="t{i}" invisible="{each.label is None}" '
                f"guard={quoteattr(ltl.written(each.guard))}>"
                f"<name><text>{each.label or 'tau'}</text></name>"
                + "".join(f"<writeVariable>{name}</writeVariable>" for name in each.writes)
                + "</transition>"
            )
            arcs = [(f"p{p}", f"t{i}") for p in each.takes] + [
                (f"t{i}", f"p{p}") for p in each.gives
            ]
            xml += [
                f'<arc source="{source}" target="{target}">'
                f"<inscription><text>{weight}</text></inscription></arc>"
                for (source, target), weight in Counter(arcs).items()
            ]
        xml.append(
            '<variables><variable type="java.lang.Double"><name>x</name></variable>'
            '<variable type="java.lang.String"><name>y</name></variable></variables>'
        )
        return "<pnml><net>\n" + "\n".join(xml) + "\n</net></pnml>"


@lru_cache(maxsize=5_000)
def _silently_reached(net, start):
    return reachable(start, lambda run: _silent_steps(net, run))


@lru_cache(maxsize=5_000)
def _silent_steps(net, run):
    return {
        _fire(run, each, values)
        for each in net.transitions
        if each.label is None
        for values in product(*(VALUES[name] for name in each.writes))
    } - {None}


@lru_cache(maxsize=50_000)
def _fire(run, transition, values):
    marking, stored = Counter(run[0]), dict(run[1])
    written = dict(zip(transition.writes, values, strict=True))
    visible = stored | {f"{name}'": value for name, value in written.items()}
    if Counter(transition.takes) - marking or not ltl.meets(transition.guard, (None, visible)):
        return None
    after = marking - Counter(transition.takes) + Counter(transition.gives)
    return tuple(sorted(after.elements())), frozenset((stored | written).items())
