"""Specifications as plain data, and the files that say the same."""

import json
from typing import NamedTuple

from tests.oracles import declare, ltl
from tests.oracles.nets import Net


class Rule(NamedTuple):
    """A Declare constraint. Each argument is an activity and a test, or `None` for no test."""

    template: str
    arguments: tuple[tuple[str, tuple | None], ...]

    def events(self):
        return [("&&", ("activity", name), test or ("true",)) for name, test in self.arguments]

    def formula(self):
        return declare.AS_LTL[self.template](*self.events())

    def written(self):
        tests = [test for _, test in self.arguments]
        if self.template.endswith("Precedence"):
            tests.reverse()
        conditions = "".join(
            f" |{prefix}.{ltl.written(test)}" if test else " |"
            for prefix, test in zip("AT", tests, strict=False)
        )
        return f"{self.template}[{', '.join(name for name, _ in self.arguments)}]{conditions} |"


class Component(NamedTuple):
    name: str
    cost: int
    model: Net | list[Rule] | tuple
    starts_on: tuple | None = None

    def formulas(self):
        if isinstance(self.model, Net):
            return []
        return [r.formula() for r in self.model] if isinstance(self.model, list) else [self.model]

    def carried(self):
        """Pairs of an activity and an attribute that its complete events have."""
        if isinstance(self.model, Net):
            return {(t.label, v) for t in self.model.transitions if t.label for v in t.writes}
        rules = self.model if isinstance(self.model, list) else []
        return {(name, test[1]) for rule in rules for name, test in rule.arguments if test}


class Specification(NamedTuple):
    components: list[Component]
    ends_on: tuple | None = None

    def activities(self):
        formulas = [self.ends_on]
        labels = set()
        for component in self.components:
            formulas += [component.starts_on, *component.formulas()]
            if isinstance(component.model, Net):
                labels |= {each.label for each in component.model.transitions} - {None}
        atoms = [atom for formula in formulas if formula for atom in ltl.subformulas(formula)]
        return sorted(labels | {atom[1] for atom in atoms if atom[0] == "activity"})

    def write(self, folder):
        lines = [f"ends_on = {json.dumps(ltl.written(self.ends_on))}"] if self.ends_on else []
        for name, cost, model, starts_on in self.components:
            lines += ["[[component]]", f'name = "{name}"', f"cost = {cost}"]
            if isinstance(model, Net):
                (folder / f"{name}.pnml").write_text(model.pnml())
                lines += [f'file = "{name}.pnml"', 'guards = "primed"']
            elif isinstance(model, list):
                (folder / f"{name}.decl").write_text("\n".join(rule.written() for rule in model))
                lines.append(f'file = "{name}.decl"')
            else:
                lines.append(f"formula = {json.dumps(ltl.written(model))}")
            if starts_on:
                lines.append(f"starts_on = {json.dumps(ltl.written(starts_on))}")
        (folder / "spec.toml").write_text("\n".join(lines))
        return folder / "spec.toml"
