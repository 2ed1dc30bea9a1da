"""Reads the rules that need no temporal logic: `never`, `goal`, `when` and `every`."""

from collections.abc import Callable

from spec_compiler.errors import SpecificationError
from spec_compiler.model.formulas import FALSE, TRUE, Formula, all_of
from spec_compiler.model.pairings import FOR_EVER, Window
from spec_compiler.model.specification import Form
from spec_compiler.model.terms import is_standing
from spec_compiler.readers.toml import Table
from spec_compiler.readers.windows import read_duration

FORMS = {
    "never": (),
    "goal": ("within",),
    "when": ("do", "after", "within"),
    "every": ("do",),
}
"""Each with the other keys that it takes."""

FORM_KEYS = (*FORMS, *FORMS["when"])

_INSTEAD = {
    ("never", "within"): "to ban it for a while, use a state with `lasts`, or count(A, 48h) > 0",
    ("every", "after"): "to begin later, give it a `while` with a state that starts then",
    ("goal", "do"): "the advice finds what meets a goal by itself",
}


def check_form_keys(table: Table, source: str) -> None:
    for key in FORMS["when"]:
        if key in table.values and key not in FORMS.get(source, ()):
            takers = " or ".join(form for form, keys in FORMS.items() if key in keys)
            hint = _INSTEAD.get((source, key), f"it goes with {takers}")
            raise SpecificationError(f"{source} takes no {key}: {hint}", table.at(key))


def read_form(table: Table, kind: str, condition_at: Callable[[str], Formula]) -> Form:
    values, where = table.values, table.at(kind)
    if "do" in FORMS[kind] and "do" not in values:
        raise SpecificationError(f'{kind} needs to say what is owed, as in do = "Review"', where)
    condition = TRUE if kind == "every" else condition_at(kind)
    if kind == "goal" and not is_standing(condition):
        raise SpecificationError(
            "a goal speaks only of states and past values, as in on(anticoagulant); for an event "
            "that is owed, write `when` and `do`, or count(Review) > 0",
            where,
        )
    after, within, period = (
        read_duration(values[key], table.at(key)) if key in values else None
        for key in ("after", "within", "every")
    )
    if period == 0:
        raise SpecificationError("every needs more than no time", where)
    if after and within is not None and within < after:
        raise SpecificationError(
            "within ends before after begins: both count from the moment of `when`",
            table.at("within"),
        )
    most = period or (FOR_EVER if within is None else within)
    window = Window(after or 0, most) if after or most < FOR_EVER else None
    do = condition_at("do") if "do" in values else FALSE
    if kind == "every" and is_standing(do):
        raise SpecificationError(
            "every asks for an event; for what should hold all the time, write goal", table.at("do")
        )
    name = f"{kind} {values[kind]}"
    return Form(name, all_of(condition, do), where, (), window, None, kind, condition, do)
