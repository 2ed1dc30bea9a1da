"""The baseline: the whole product automaton with each state's best cost, as the paper builds it."""

from collections import defaultdict
from pathlib import Path

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import compile_specification
from spec_compiler.readers.specification import read_specification


def build(spec: Path) -> int:
    """Returns the number of product states."""
    compiled = compile_specification(read_specification(spec))
    letters = []
    for activity, complete in enumerate(compiled.alphabet.complete):
        regions = [complete]
        for state in (state for states in compiled.automata for state in states):
            branch = state.on.get(activity, state.otherwise)
            regions = [piece for region in regions for _, piece in diagrams.split(region, branch)]
        letters += [(activity, diagrams.first_member(region)) for region in regions]
    tables = [
        [[state.step(*letter).number for letter in letters] for state in states]
        for states in compiled.automata
    ]

    products = [(0,) * len(tables)]
    numbers = {products[0]: 0}
    before = defaultdict(set)
    for number, product in enumerate(products):
        rows = [table[state] for table, state in zip(tables, product, strict=True)]
        for letter in range(len(letters)):
            after = tuple(row[letter] for row in rows)
            if numbers.setdefault(after, len(products)) == len(products):
                products.append(after)
            before[numbers[after]].add(number)

    def cost(product: tuple[int, ...]) -> int:
        states = [automaton[n] for automaton, n in zip(compiled.automata, product, strict=True)]
        unmet = {state.component for state in states if not state.accepting}
        return sum(compiled.components[each].cost for each in unmet)

    best: dict[int, int] = {}
    for own_cost, cheapest in sorted((cost(each), i) for i, each in enumerate(products)):
        pending = [cheapest]
        while pending:
            if (number := pending.pop()) not in best:
                best[number] = own_cost
                pending += before[number]
    return len(best)
