"""Sets of an attribute's values as masks, so that a class of thousands is one number."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, cached_property, reduce
from itertools import islice
from operator import and_, or_

from spec_compiler.automata import diagrams
from spec_compiler.automata.domains import Domain
from spec_compiler.model.formulas import And, Comparison, Formula, Or
from spec_compiler.model.terms import Derived, Holds, Member, Term, as_key, inner_name
from spec_compiler.model.values import Kind, Value

SMALL_CLASS = 50
"""Of a class with no more members, each is judged and named."""


class Universe:
    """The members of all classes. Those that are in the very same classes share a bit."""

    def __init__(
        self, classes: Mapping[str, Collection[str]], spellings: Mapping[str, str]
    ) -> None:
        self.classes, self.spellings = classes, spellings
        self.listed = cache(self._listed)

    def _listed(self, name: str) -> Sequence[str]:
        """The members of a small class as the author wrote them. Of a large one, none."""
        members = self.classes[name]
        return (
            [self.spellings.get(key, key) for key in members] if len(members) <= SMALL_CLASS else ()
        )

    @cached_property
    def groups(self) -> list[list[str]]:
        """By bit. Members of fewer classes come first, as fewer rules can object to them."""
        return list(self._by_classes.values())

    @cached_property
    def bit_of(self) -> dict[str, int]:
        return {key: bit for bit, keys in enumerate(self.groups) for key in keys}

    @cached_property
    def masks(self) -> dict[str, int]:
        masks = {name: bytearray(len(self.groups) // 8 + 1) for name in self.classes}
        for bit, names in enumerate(self._by_classes):
            for name in names:
                masks[name][bit >> 3] |= 1 << (bit & 7)
        return {name: int.from_bytes(mask, "little") for name, mask in masks.items()}

    @cached_property
    def _by_classes(self) -> dict[tuple[str, ...], list[str]]:
        classes_of: dict[str, tuple[str, ...]] = {}
        for name in sorted(self.classes):
            for key in self.classes[name]:
                classes_of[key] = (*classes_of.get(key, ()), name)
        groups: dict[tuple[str, ...], list[str]] = {}
        for key in classes_of:
            groups.setdefault(classes_of[key], []).append(key)
        return dict(sorted(groups.items(), key=lambda group: len(group[0])))


class KeyScale:
    """For an attribute that is a key. Each named key has a bit, and one is for all unknown keys."""

    def __init__(self, attribute: str, tests: Iterable[Comparison], universe: Universe) -> None:
        self.attribute, self._universe = attribute, universe
        self._named: dict[str | None, Value] = {}
        self._tests = tests = list(tests)
        for test in tests:
            if not isinstance(test.attribute, Derived):
                self._named.setdefault(as_key(test.constant), test.constant)
        self._keys = list(self._named)
        self._classes: dict[str, int] = {}
        self._other = 1 << len(self._keys) + len(universe.groups)
        self.everything = 2 * self._other - 1
        for bit in {universe.bit_of[key] for key in self._keys if key in universe.bit_of}:
            if all(key in self._named for key in universe.groups[bit]):
                self.everything ^= 1 << len(self._keys) + bit

    def satisfying(self, test: Comparison) -> int:
        name = test.attribute
        if isinstance(name, Derived) and isinstance(name.term, Member):
            return self._of_class(name.term.group)
        return 1 << self._keys.index(as_key(test.constant))

    def meeting(self, condition: Formula) -> int:
        """No event with another key meets the condition."""
        if isinstance(condition, And | Or):
            masks = map(self.meeting, condition.operands)
            return reduce(and_, masks, -1) if isinstance(condition, And) else reduce(or_, masks, 0)
        if (
            not isinstance(condition, Comparison)
            or inner_name(condition.attribute) != self.attribute
        ):
            return -1
        is_for = condition.constant is True or not isinstance(condition.attribute, Derived)
        return self.satisfying(condition) if is_for and condition.operator == "==" else -1

    def in_small_classes(self, tests: Iterable[Comparison] | None = None) -> int:
        """The keys that the tests name, by themselves or in a small class."""
        small = [t for t in (self._tests if tests is None else tests) if self._members(t)]
        return reduce(or_, map(self.satisfying, small), 0)

    def size(self, mask: int) -> int:
        """How many keys there are, counting no further than just past a small class."""
        return SMALL_CLASS + 1 if mask & self._other else len(self.samples(mask, SMALL_CLASS + 1))

    def in_order(self, mask: int, count: int, tests: Iterable[Comparison]) -> list[Value]:
        """Like `samples`, but first those of the tests' small classes, in the author's order."""
        listed = (key for test in tests for key in self._members(test) if self.bit(key) & mask)
        found: dict[str | None, Value] = {}
        for key in listed:
            found.setdefault(as_key(key), key)
            if len(found) == count:
                break
        for key in self.samples(mask, count) if len(found) < count else ():
            found.setdefault(as_key(key), key)
        return list(found.values())[:count]

    def preference(self, tests: Iterable[Comparison]) -> Callable[[int], int]:
        """Ranks sets of keys by the first of each in the tests' small classes."""
        bits = list(dict.fromkeys([self.bit(key) for test in tests for key in self._members(test)]))
        return lambda mask: next((rank for rank, bit in enumerate(bits) if bit & mask), len(bits))

    def _members(self, test: Comparison) -> Sequence[Value]:
        """The keys that pass the test, or none if they are too many."""
        name = test.attribute
        if isinstance(name, Derived) and isinstance(name.term, Member):
            return self._universe.listed(name.term.group)
        return [test.constant]

    def making_true(self, term: Term) -> int | None:
        """No other keys can. `None` if the term is not about this attribute."""
        if isinstance(term, Member) and term.attribute == self.attribute:
            return self._of_class(term.group)
        if not isinstance(term, Holds) or term.state.key != self.attribute:
            return None
        if term.group is not None:
            return self._of_class(term.group)
        return self.everything if term.key is None else self.bit(term.key)

    def _of_class(self, name: str) -> int:
        if name not in self._classes:
            members, mask = self._universe.classes[name], self._universe.masks[name]
            named = sum([1 << bit for bit, key in enumerate(self._keys) if key in members])
            self._classes[name] = (mask << len(self._keys) | named) & self.everything
        return self._classes[name]

    def samples(self, mask: int, count: int = 1) -> list[Value]:
        found: list[Value] = []
        for bit in islice(diagrams.bits(mask), count):
            if bit < len(self._keys):
                found.append(self._named[self._keys[bit]])
            elif 1 << bit == self._other:
                others = ("other", *[f"other {n}" for n in range(2, count + 9)])
                found += [k for k in others if self.bit(k) == self._other]
            else:
                keys = (
                    k for k in self._universe.groups[bit - len(self._keys)] if k not in self._named
                )
                found += [self._universe.spellings.get(key, key) for key in islice(keys, count)]
        return found[:count]

    def bit(self, value: object) -> int:
        if (key := as_key(value)) in self._named:
            return 1 << self._keys.index(key)
        bit = self._universe.bit_of.get(key or "")
        return self._other if bit is None else 1 << len(self._keys) + bit


class ValueScale:
    """For any other attribute, in the cells of its tests."""

    def __init__(self, attribute: str, tests: Collection[Comparison]) -> None:
        self.attribute = attribute
        self._domain = domain = Domain(attribute, 0, tests, ())
        kind = next(
            (k for k in (Kind.INTEGER, Kind.NUMBER, Kind.TEXT) if k in domain.kinds), Kind.BOOLEAN
        )
        self.everything = domain.present(kind)
        self._bounds = sum({domain.classify(number) for number in domain.numbers})

    def satisfying(self, test: Comparison) -> int:
        return self._domain.satisfying(test) & self.everything

    def samples(self, mask: int, count: int = 1) -> list[Value]:
        """A value that a rule names is better advice than one beside it."""
        bits = [each & -each for each in (mask & self._bounds, mask) if each]
        found = [self._domain.sample(bit) for bit in dict.fromkeys(bits)]
        return [value for value in found if value is not None][:count]

    def only(self, mask: int) -> Value | None:
        """The number, if the mask has no other value."""
        return self._domain.sample(mask) if mask & self._bounds and mask.bit_count() == 1 else None

    def bit(self, value: object) -> int:
        return self._domain.classify(value)


Scale = KeyScale | ValueScale


def pieces(mask: int, tests: Iterable[int], most: int) -> list[int]:
    """What the tests can tell apart. It stops splitting once there are more than `most`."""
    found: Sequence[int] = [mask]
    for test in tests:
        found = [piece for each in found for piece in (each & test, each & ~test) if piece]
        if len(found) > most:
            break
    return sorted(found, key=lambda piece: (piece & -piece).bit_length())
