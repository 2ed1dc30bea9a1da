"""The Declare templates: in words about positions, and as textbook LTLf."""

from itertools import pairwise


def _responds(a, b):
    return all(any(j >= i for j in b) for i in a)


def _precedes(a, b):
    return all(any(i <= j for i in a) for j in b)


def _alternately_responds(a, b):
    return all(any(i < j <= nxt for j in b) for i, nxt in pairwise([*a, float("inf")]))


def _alternately_precedes(a, b):
    return all(any(previous < i <= j for i in a) for previous, j in pairwise([-1, *b]))


def _never_between(outer, inner):
    return not any(outer[0] < j < outer[-1] for j in inner) if outer else True


def _never_after(a, b):
    return not any(i < j for i in a for j in b)


def _never_next(a, b):
    return not any(i + 1 in b for i in a)


_FAMILIES = {
    "": (_responds, _precedes),
    "Alternate ": (_alternately_responds, _alternately_precedes),
    "Chain ": (lambda a, b: all(i + 1 in b for i in a), lambda a, b: all(j - 1 in a for j in b)),
    "Not ": (_never_after, _never_after),
    "Not Alternate ": (_never_between, lambda a, b: _never_between(b, a)),
    "Not Chain ": (_never_next, _never_next),
}

# Each takes the positions at which its first and its second argument occur.
BINARY = {
    "Choice": lambda a, b: bool(a or b),
    "Not Choice": lambda a, b: not (a or b),
    "Exclusive Choice": lambda a, b: bool(a) != bool(b),
    "Not Exclusive Choice": lambda a, b: bool(a) == bool(b),
    "Responded Existence": lambda a, b: not a or bool(b),
    "Not Responded Existence": lambda a, b: not (a and b),
    "Co-Existence": lambda a, b: bool(a) == bool(b),
    "Not Co-Existence": lambda a, b: not (a and b),
}
for _prefix, (_response, _precedence) in _FAMILIES.items():
    BINARY[f"{_prefix}Response"] = _response
    BINARY[f"{_prefix}Precedence"] = _precedence
    BINARY[f"{_prefix}Succession"] = lambda a, b, r=_response, p=_precedence: r(a, b) and p(a, b)

# Each takes the positions of its argument, and the length of the trace.
UNARY = {
    "Init": lambda a, _: 0 in a,
    "End": lambda a, length: length - 1 in a,
    "Existence": lambda a, _: len(a) >= 1,
    "Existence3": lambda a, _: len(a) >= 3,
    "Absence": lambda a, _: not a,
    "Absence2": lambda a, _: len(a) <= 1,
    "Absence4": lambda a, _: len(a) <= 3,
    "Exactly0": lambda a, _: not a,
    "Exactly1": lambda a, _: len(a) == 1,
    "Exactly2": lambda a, _: len(a) == 2,
}

AS_LTL = {
    "Existence": lambda a: ("F", a),
    "Existence2": lambda a: ("F", ("&&", a, ("X", ("F", a)))),
    "Absence": lambda a: ("G", ("!", a)),
    "Absence2": lambda a: ("G", ("->", a, ("WX", ("G", ("!", a))))),
    "Init": lambda a: a,
    "End": lambda a: ("F", ("&&", a, ("!", ("X", ("true",))))),
    "Choice": lambda a, b: ("||", ("F", a), ("F", b)),
    "Exclusive Choice": lambda a, b: ("<->", ("F", a), ("!", ("F", b))),
    "Responded Existence": lambda a, b: ("->", ("F", a), ("F", b)),
    "Not Co-Existence": lambda a, b: ("!", ("&&", ("F", a), ("F", b))),
    "Response": lambda a, b: ("G", ("->", a, ("F", b))),
    "Precedence": lambda a, b: ("W", ("!", b), a),
    "Chain Response": lambda a, b: ("G", ("->", a, ("X", b))),
    "Not Succession": lambda a, b: ("G", ("->", a, ("WX", ("G", ("!", b))))),
    "Not Chain Succession": lambda a, b: ("G", ("->", a, ("WX", ("!", b)))),
}
