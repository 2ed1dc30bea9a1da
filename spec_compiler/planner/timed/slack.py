"""Clusters in which no window can raise a cost, so that times can be put in afterwards.

That is so if each timed part either only holds an event back for a while, or only awaits an event
that can harm nobody. Any trace that the plain automata accept then has times: wait where a step is
held back, and before each wait do what is awaited. Most of a ward's windows are of these kinds.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from msgspec.structs import replace

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.situations import Situation
from spec_compiler.automata.states import CLOSER, Product
from spec_compiler.automata.trackers.tracker import ASLEEP, Memory, Standing, Tracker, relaxed
from spec_compiler.model.times import stamp
from spec_compiler.planner.advice import Advice, Adviser
from spec_compiler.planner.clusters import independent
from spec_compiler.planner.dated import Dated
from spec_compiler.planner.records import Recommendation
from spec_compiler.planner.search import Move
from spec_compiler.planner.solver import Engine
from spec_compiler.planner.timed.course import Course, Timed, stepped, trimmed, unmet
from spec_compiler.planner.wording import Wording


class Slack(NamedTuple):
    whole: Product
    clusters: Sequence[Product]
    """Of plain automata, once the bans no longer link them."""
    bans: Sequence[Tracker]
    duties: Sequence[Tracker]


class Slacks:
    def __init__(
        self, compiled: Compiled, engine: Engine, wording: Wording, adviser: Adviser
    ) -> None:
        self._compiled = compiled
        self._alphabet = compiled.alphabet
        self._engine = engine
        self._wording = wording
        self._adviser = adviser
        self._harms = lru_cache(maxsize=50_000)(self._find_harms)

    def of(self, cluster: Product) -> Slack | None:
        trackers = [state.tracker for state in cluster if isinstance(state, Standing)]
        bans, duties = [t for t in trackers if t.holds_back], [t for t in trackers if t.awaits]
        slots = self._compiled.slots
        if len(bans) + len(duties) < len(trackers) or any(
            len(slots[t.seat.component]) > 1 for t in trackers
        ):
            return None
        awaited = sum({1 << tracker.awaits[0] for tracker in duties if tracker.awaits})
        for state in cluster:
            if state.sees & awaited and state.component != CLOSER:
                if any(self._harms(state.slot, a) for a in diagrams.bits(state.sees & awaited)):
                    return None
            elif state.component == CLOSER and awaited & state.moves_on:
                return None
        held = {tracker.seat.slot for tracker in bans}
        plain = {state.slot: state for state in relaxed(cluster) if state.slot not in held}
        clusters = independent(plain, -1) if bans else [tuple(plain.values())]
        return Slack(
            cluster, [c for c in clusters if not all(s.accepting for s in c)], bans, duties
        )

    def advise(self, slack: Slack, situation: Situation) -> list[Dated]:
        now, advice = situation.now, [self._adviser.advise(each) for each in slack.clusters]
        memories = {track.slot: track.memory for track in situation.tracks if track.memory}
        holding: dict[int, list[tuple[int, Tracker]]] = {}
        for tracker in slack.bans:
            for activity in (
                diagrams.bits(tracker.holds_back) if tracker.seat.slot in memories else ()
            ):
                until = tracker.held_until(memories[tracker.seat.slot], activity)
                if until is not None and until >= now:
                    holding.setdefault(activity, []).append((until, tracker))
        dues: dict[int, int] = {}
        for tracker in slack.duties:
            memory = memories.get(tracker.seat.slot)
            if tracker.awaits and memory and (due := tracker.deadline(memory)) is not None:
                dues[tracker.awaits[0]] = min(due, dues.get(tracker.awaits[0], due))
        if holding or dues:
            advice = [self._dated(each, holding, dues) for each in advice]

        planned = sum({1 << move.activity for each in advice for move in each.moves})
        if not any(
            tracker.holds_back & planned
            and (
                tracker.listens & planned != tracker.holds_back & planned
                or tracker.listens == tracker.holds_back
                or any(activity in holding for activity in diagrams.bits(tracker.holds_back))
            )
            for tracker in slack.bans
        ):
            return [Dated(each) for each in advice]
        return self._with_waits(slack, advice, memories, now)

    def _find_harms(self, slot: int, activity: int) -> bool:
        """Whether the activity can ever leave the part worse off."""
        if (tracker := self._compiled.trackers.get(slot)) is not None:
            starts = tracker.seat.start is not None and tracker.wakes >> activity & 1
            return bool(starts) or tracker.awaits is None or tracker.awaits[0] != activity
        return not all(
            self._engine.at_least_as_lenient(target, state)
            for state in self._compiled.automata[slot]
            for target in diagrams.leaves(state.on.get(activity, state.otherwise))
        )

    def _dated(
        self,
        advice: Advice,
        holding: Mapping[int, list[tuple[int, Tracker]]],
        dues: Mapping[int, int],
    ) -> Advice:
        numbers, components = self._alphabet.numbers, self._compiled.components

        def dated(event: Recommendation) -> Recommendation:
            if (activity := numbers[event.activity]) in holding:
                return replace(event, not_before=stamp(max(t for t, _ in holding[activity]) + 1))
            return replace(event, due=stamp(dues[activity])) if activity in dues else event

        def priced(
            event: Recommendation, because: Sequence[str], rise: int
        ) -> tuple[Recommendation, int]:
            """A ban is in no conflict, so to break it costs just its own price more."""
            bans = [
                components[t.seat.component] for _, t in holding.get(numbers[event.activity], ())
            ]
            names = tuple(sorted({*because, *[each.name for each in bans]}))
            return replace(event, because=names), rise + sum([each.cost for each in bans])

        avoid = advice.avoid
        if holding:
            avoid = [priced(event, event.because, rise) for event, rise in advice.avoid]
            held = [event for event in advice.recommended if numbers[event.activity] in holding]
            avoid += [each for event in held if (each := priced(event, (), 0))[1]]
        return advice._replace(
            recommended=list(map(dated, advice.recommended)),
            recommended_if_first=list(map(dated, advice.recommended_if_first)),
            avoid=avoid,
        )

    def _with_waits(
        self, slack: Slack, advice: Sequence[Advice], memories: Mapping[int, Memory], now: int
    ) -> list[Dated]:
        """The clusters' plans become one, which the cluster that has its first step carries."""
        trackers = (*slack.bans, *slack.duties)
        start = {tracker.seat.slot: memories.get(tracker.seat.slot, ASLEEP) for tracker in trackers}
        course, has_grown = self._course(slack, [list(each.moves) for each in advice], start, now)
        if has_grown:
            sets = self._engine.hitting_sets
            best = sets.choice(
                [n for each in advice for o in each.options[:1] for n in o.components]
            )
            awaited = {tracker.awaits[0] for tracker in slack.duties if tracker.awaits}
            needed = [step for step in course if step.move.activity not in awaited]

            def works(shorter: Course) -> Course | None:
                is_whole = len(needed) == sum(step.move.activity not in awaited for step in shorter)
                return (
                    shorter
                    if is_whole and sets.is_as_good(unmet(slack.whole, start, shorter), best)
                    else None
                )

            course = trimmed(course, works)
        moves = [move for move, _ in course]
        plan = [self._wording.step(a, self._alphabet.attributes(a, v)) for a, v in moves]
        bit = 1 << moves[0].activity
        first = next(
            i
            for i, c in enumerate(slack.clusters)
            if advice[i].moves and any(s.sees & bit for s in c)
        )
        carrier = advice[first]._replace(plan=plan, moves=moves)
        if moves[0] != advice[first].moves[0]:  # it is awaited, and so recommended anyway
            carrier = carrier._replace(recommended_if_first=carrier.recommended)
        return [
            Dated(carrier, [time for _, time in course])
            if i == first
            else Dated(each._replace(plan=(), moves=()))
            for i, each in enumerate(advice)
        ]

    def _course(
        self, slack: Slack, words: list[list[Move]], start: Mapping[int, Memory], now: int
    ) -> tuple[Course, bool]:
        """Takes whichever word can go on first. Also says whether any step had to be added."""
        memories, course, has_grown = dict(start), [], False

        def ready_at(move: Move) -> int:
            bit = 1 << move.activity
            bans = [t for t in slack.bans if t.holds_back & bit and memories[t.seat.slot]]
            ends = [t.held_until(memories[t.seat.slot], move.activity) for t in bans]
            return max([now, *[end + 1 for end in ends if end is not None]])

        def delays(move: Move) -> bool:
            bit, rest = 1 << move.activity, sum({1 << m.activity for word in words for m in word})
            return any(t.listens & bit and t.holds_back & rest & ~bit for t in slack.bans)

        def take(move: Move) -> None:
            course.append(Timed(move, now))
            for tracker in (*slack.bans, *slack.duties):
                if (tracker.listens | tracker.wakes) >> move.activity & 1:
                    after = stepped(tracker, memories[tracker.seat.slot], move, now)
                    memories[tracker.seat.slot] = ASLEEP if after is None else after

        while words := [word for word in words if word]:
            word = min(
                words, key=lambda each: (ready_at(each[0]), len(words) > 1 and delays(each[0]))
            )
            if (time := ready_at(word[0])) > now:
                for tracker in slack.duties:
                    memory = memories[tracker.seat.slot]
                    due = tracker.deadline(memory) if memory else None
                    due = now if memory and tracker.overdue(memory) else due
                    if tracker.awaits and due is not None and due < time:
                        activity, region = tracker.awaits
                        events = diagrams.both(region, self._alphabet.complete[activity])
                        if events and self._engine.plannable >> activity & 1:
                            take(Move(activity, diagrams.first_member(events)))
                            has_grown = True
                now = time
            take(word.pop(0))
        return course, has_grown
