"""LTLf, evaluated directly on a trace. A formula is a tuple that starts with its operator."""

import json
import operator

COMPARE = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
CONNECT = {
    "!": operator.not_,
    "&&": lambda a, b: a and b,
    "||": lambda a, b: a or b,
    "->": lambda a, b: not a or b,
    "<->": operator.eq,
}
ATOMS = ("true", "activity", "test", "verdict")


def atom_holds(atom, event):
    """A verdict is read from the event's attributes, where whoever runs the trace puts it."""
    activity, attributes = event
    match atom:
        case ("activity", name):
            return activity == name
        case ("test", attribute, comparison, constant):
            value = attributes.get(attribute)
            return value is not None and COMPARE[comparison](value, constant)
        case ("verdict", verdict, component):
            return attributes[component] == verdict
    return True


def holds(formula, trace, i=0):
    kind, *operands = formula
    later = range(i, len(trace))

    def at(position, operand=0):
        return holds(operands[operand], trace, position)

    def until():
        return any(at(j, 1) and all(at(k) for k in range(i, j)) for j in later)

    match kind:
        case "true":
            return True
        case _ if kind in ATOMS:
            return i < len(trace) and atom_holds(formula, trace[i])
        case "X":
            return i + 1 < len(trace) and at(i + 1)
        case "WX":
            return i + 1 >= len(trace) or at(i + 1)
        case "F":
            return any(at(j) for j in later)
        case "G":
            return all(at(j) for j in later)
        case "U":
            return until()
        case "W":
            return until() or all(at(j) for j in later)
        case "R":
            return all(at(j, 1) or any(at(k) for k in range(i, j)) for j in later)
    return CONNECT[kind](*(holds(each, trace, i) for each in operands))


def meets(condition, event):
    return holds(condition, [event])


def subformulas(formula):
    """Operands come before what they are operands of."""
    operands = () if formula[0] in ATOMS else formula[1:]
    return list(dict.fromkeys([*(s for each in operands for s in subformulas(each)), formula]))


def written(formula):
    match formula:
        case ("true",):
            return "true"
        case ("activity", name):
            return name
        case ("test", attribute, comparison, constant):
            return f"{attribute} {comparison} {json.dumps(constant)}"
        case ("verdict", verdict, component):
            return f"{verdict}({component})"
        case (kind, operand):
            return f"{kind} ({written(operand)})"
        case (kind, left, right):
            return f"({written(left)}) {kind} ({written(right)})"
    raise AssertionError(formula)
