"""Gives relaxed advice its values, and finds out whether it is exact."""

from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.situations import Situation, Situations
from spec_compiler.automata.states import Product
from spec_compiler.planner.advice import Adviser
from spec_compiler.planner.dated import Dated
from spec_compiler.planner.solver import Engine
from spec_compiler.planner.wording import Wording


class Grounder:
    def __init__(
        self,
        compiled: Compiled,
        engine: Engine,
        wording: Wording,
        adviser: Adviser,
        situations: Situations,
        steps: int,
    ) -> None:
        pass

    def grounded(self, dated: Dated, cluster: Product, situation: Situation) -> Dated:
        return dated._replace(advice=dated.advice._replace(exact=False))
