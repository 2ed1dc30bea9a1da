"""The values that a specification knows for the attributes that are keys or members of classes."""

from collections import defaultdict
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache, cached_property

from spec_compiler.model.specification import Specification
from spec_compiler.model.terms import Count, Holds, Member, as_key

_ALIKE = 0.85
_STEM = 3


class Keys:
    def __init__(self, specification: Specification) -> None:
        self._specification = specification
        self._by_digits = cache(self._find_by_digits)
        self.groups: dict[str, set[str]] = defaultdict(set)
        """By attribute, the classes that it is looked up in."""
        self.named: dict[str, set[str]] = defaultdict(set)
        """By attribute, the keys that conditions name."""
        self.attributes = {state.key for state in specification.states if state.key}
        for each in specification.terms():
            match each.holds if isinstance(each, Count) else each:
                case Member(attribute, group):
                    self.attributes.add(attribute)
                    self.groups[attribute].add(group)
                case Holds(state, key, group) if state.key:
                    self.named[state.key].update([key] if key else [])
                    self.groups[state.key].update([group] if group else [])

    def spelled(self, key: str) -> str:
        return self._specification.spellings.get(key, key)

    def is_member(self, value: object) -> bool:
        """Of any class, whether or not a rule uses it."""
        return as_key(value) in self._members

    def is_known(self, attribute: str, value: object) -> bool:
        return self.is_member(value) or as_key(value) in self.named[attribute]

    def near(self, attribute: str, value: str) -> str | None:
        """A known value that this one looks like a slip for."""
        return self.near_member(value) or self._closest(value, self.named[attribute])

    def near_member(self, value: str) -> str | None:
        """One slip leaves the start or the end of a name as it was."""
        key = as_key(value) or ""
        ends = (key[:_STEM], key[-_STEM:])
        alike = {each for end in ends for each in self._by_digits(end).get(_digits(key), ())}
        return self._closest(value, alike)

    def _closest(self, value: str, candidates: Iterable[str]) -> str | None:
        """Digits are for telling things apart, so codes are never slips for each other."""
        key = as_key(value) or ""
        others = [each for each in candidates if each != key and _digits(each) == _digits(key)]
        close = get_close_matches(key[:200], others, n=1, cutoff=_ALIKE)
        return self.spelled(close[0]) if close else None

    @cached_property
    def _members(self) -> frozenset[str]:
        return frozenset().union(*self._specification.classes.values())

    @cached_property
    def _by_ends(self) -> dict[str, list[str]]:
        index = defaultdict(list)
        for key in self._members:
            index[key[:_STEM]].append(key)
            index[key[-_STEM:]].append(key)
        return index

    def _find_by_digits(self, end: str) -> dict[str, list[str]]:
        index = defaultdict(list)
        for key in self._by_ends.get(end, ()):
            index[_digits(key)].append(key)
        return index


def _digits(key: str) -> str:
    return "".join(filter(str.isdigit, key))
