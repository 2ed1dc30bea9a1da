"""Warns of a value that would match a rule's text but for its letter case."""

from collections.abc import Mapping

from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.triggers import Triggers
from spec_compiler.model.spelling import canonical


class LetterCase:
    """Automata see only that a value is none of their texts, so this looks at the event itself."""

    def __init__(self, compiled: Compiled, triggers: Triggers) -> None:
        self._numbers = compiled.alphabet.numbers
        self._tested_on = triggers.tested_on
        texts = compiled.specification.texts()
        self._texts = {attribute: set(map(canonical, each)) for attribute, each in texts.items()}
        self._by_folded = {
            attribute: {text.casefold(): text for text in sorted(each)}
            for attribute, each in self._texts.items()
        }
        # A tracker reads values that its automaton does not test.
        self._bound = {
            (self._numbers[binding.activity], binding.attribute)
            for component in compiled.components
            for binding in component.model.bindings
        }

    def warnings(self, activity: str | None, attributes: Mapping[str, object]) -> tuple[str, ...]:
        warnings: tuple[str, ...] = ()
        for name, value in attributes.items():
            if name in self._texts and isinstance(value, str) and value not in self._texts[name]:
                text = self._by_folded[name].get((value := canonical(value)).casefold())
                if text and value not in self._texts[name] and self._is_tested(activity, name):
                    warnings += (
                        f"the attribute {name!r} is {value!r}, which does not match the rules' "
                        f"{text!r}: letter case counts",
                    )
        return warnings

    def _is_tested(self, activity: str | None, attribute: str) -> bool:
        number = self._numbers.get(canonical(activity or ""), UNNAMED)
        return (number, attribute) in self._bound or any(
            domain.name == attribute for domain in self._tested_on[number]
        )
