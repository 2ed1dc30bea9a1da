"""The events that a search for some components has any reason to try."""

from collections.abc import Sequence

from spec_compiler.automata import diagrams
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.reach import Leaning
from spec_compiler.automata.patient.reading import Held
from spec_compiler.model.formulas import Activity
from spec_compiler.model.terms import as_key
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.patient.menus import Menu, Menus
from spec_compiler.planner.patient.world import Act, World

_STEPS_FOR_A_MENU = 25


class Moves:
    def __init__(
        self,
        menus: Menus,
        rules: Sequence[Rule],
        onlookers: Sequence[Rule],
        held: Sequence[Held],
        forbidden: frozenset[Act],
        budget: Budget,
    ) -> None:
        self._menus, self._terms = menus, menus.stage.terms
        self._forbidden, self._budget = forbidden, budget
        # The rules that ask for a class go first, as they say in which order to try its members.
        self._rules = [*sorted(rules, key=lambda r: not (r.reach and r.reach.calls.up)), *onlookers]
        self._held = held
        """At the start of the search."""
        self.reads, self.is_exact = 0, True
        self._wants = self._fears = Leaning()
        self._asks = self._helps = 0
        self._heard = menus.endings
        """The activities that count by themselves, and not only through a state."""
        for rule in rules:
            self._asks |= rule.reach.asks if rule.reach else asked_by(rule)
            if (reach := rule.reach) is None:
                self._heard |= rule.listens(menus.stage.alphabet)
                continue
            self._wants, self._fears = self._wants | reach.wants, self._fears | reach.fears
            self.reads, self._helps = self.reads | reach.reads, self._helps | reach.helps
            for activities, _ in reach.hears:
                self._heard |= activities
        self._helps = (self._helps | self._asks) & menus.plannable
        self._known: dict[object, list[Act]] = {}

    def of(self, world: World) -> Sequence[Act]:
        trackers = self._menus.stage.trackers
        related = [
            m
            for s, m in world.memories.items()
            if s in trackers and trackers[s].tests_values and not trackers[s].follows_time
        ]
        if (key := (self._terms.retimed(world.patient, lambda _: 0), *related)) not in self._known:
            self._known[key] = [
                act for a in diagrams.bits(self._helps) for act in self._of(a, world)
            ]
        return self._known[key]

    def harmless(self, world: World) -> Act | None:
        """One that only ends a state which none of the components could miss."""
        for act in self.of(world):
            if (number := self._only_state(act.activity, ending=True)) is not None:
                key = self._key(number, act)
                is_held = any(each[:2] == (number, key) for each in world.patient.held)
                if is_held and not self._terms.of_key(number, key) & self._fears.down:
                    return act
        return None

    def _of(self, activity: int, world: World) -> list[Act]:
        # Or else there would always be one more member of a class to start.
        may_end = self._menus.enders >> activity & 1
        menu = Menu(self._menus, self._rules, activity, world, held=None if may_end else self._held)
        every = [act for cell in menu.some_cells() for act in menu.acts(cell)]
        self.is_exact &= menu.is_exact
        self._budget.spend(_STEPS_FOR_A_MENU + len(every))
        acts = [act for act in every if act not in self._forbidden and self._may_help(act)]
        number = self._only_state(activity, ending=False)
        return (
            acts if number is None or self.reads & self._terms.counts else self._best(number, acts)
        )

    def _may_help(self, act: Act) -> bool:
        terms, (up, down) = self._terms, self._wants
        if self._asks >> act.activity & 1 or act.activity in terms.measured:
            return True
        for number, (_, _, _, starters, enders, _) in enumerate(terms.planned):
            wanted = up * (starters >> act.activity & 1) | down * (enders >> act.activity & 1)
            if wanted and terms.of_key(number, self._key(number, act)) & wanted:
                return True
        return False

    def _best(self, number: int, starts: Sequence[Act]) -> list[Act]:
        """Without those for which another gives all that is wanted, and no more that is feared."""
        masks = [self._terms.of_key(number, self._key(number, act)) for act in starts]
        kinds: dict[tuple[int, int], Act] = {}
        for act, mask in zip(starts, masks, strict=True):
            kinds.setdefault((mask & self._wants.up, mask & self._fears.up), act)
        return [
            act
            for (good, bad), act in kinds.items()
            if not any(
                kind != (good, bad) and not (good & ~kind[0] or kind[1] & ~bad) for kind in kinds
            )
        ]

    def _only_state(self, activity: int, *, ending: bool) -> int | None:
        """The state, if all that the activity does is to start or to end one that has no timers."""
        terms = self._terms
        moved = [
            n
            for n, each in enumerate(terms.planned)
            if (each.starters | each.enders) >> activity & 1
        ]
        if len(moved) != 1 or self._heard >> activity & 1 or activity in terms.measured:
            return None
        state, _, _, starters, enders, _ = terms.planned[moved[0]]
        own, other = (state.ends, starters) if ending else (state.starts, enders)
        is_plain = isinstance(own, Activity) and isinstance(state.ends, Activity)
        return (
            moved[0]
            if is_plain and not (other >> activity & 1 or state.lasts or state.lingers)
            else None
        )

    def _key(self, number: int, act: Act) -> str:
        attribute = self._terms.states[number].state.key
        return as_key(dict(act.attributes).get(attribute or "")) or ""


def asked_by(rule: Rule) -> int:
    """The activities that may help a component that reads no term."""
    asked = 0
    for part in rule.parts:
        asked |= part.demands
        for state in part.states:
            asked |= state.demands | state.moves_on & 1
    return asked
