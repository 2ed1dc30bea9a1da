"""Every plan for a patient, tried step by step and second by second.

A plan meets a rule if the rule has no breach in it and owes nothing at its end, and also:

- A `never` that is true at the start ends as soon as it could if it were the only rule. If that is
  at once, no step but a stop comes before its end unless it is needed to end it.
- A step that lifts a rule which owes something, or asks for care, is one that other rules need.

A move is `(activity, drug or result)`, or `WAIT` for a second.
"""

from functools import cache
from itertools import combinations

from tests.oracles.patient import ALL_STANDING, CLASSES, DRUGS

WAIT = ("wait", None)
_LONGEST = 5
"""Of the plans that are listed one by one."""
_MAX_PLAYS = 100_000
_NONE = frozenset()


class UndecidedError(Exception):
    """The oracle would take too long, or a plan has to keep a rule running on purpose."""


class Futures:
    def __init__(self, ward, timed, limit=2_500):
        self.rules, self.everyone = ward.rules, frozenset(range(len(ward.rules)))
        self._wards, self._numbers, self._limit = [], {}, limit
        self.step, self.owing = cache(self._step), cache(lambda node: self._wards[node].owing())
        self._on = cache(lambda node: self._wards[node].ends().keys())
        text, self._plays = str(ward.rules), 0
        self._read = _read_in(text)
        self.start = self._node(ward.planning())
        # To exceed a count may take several drugs that no class has.
        drugs = DRUGS + "efg"[: 3 if "count(on())" in text else 1]
        last = [values["v"] for name, values, _ in ward.history if name == "Test"][-1:]
        self.events = [(name, None) for name in ("Visit", "Dose") if name in text]
        self.events += [("Test", v) for v in last or (1, 2) if "Test" in text]
        if "on(" in text or "drug" in text:
            self.events += [(name, drug) for name in ("Stop", "Start") for drug in drugs]
        self.moves = self.events + [WAIT] * timed
        harms = [n for n in self.owing(self.start) if self.rules[n].form == "never"]
        self.deadlines = {harm: self._soonest_end(harm) for harm in harms}

    def ward(self, node):
        return self._wards[node]

    def play(self, plan, node=None):
        """The rules that it leaves unmet if lifting is free, and who is lifted at which step."""
        self._work()
        node = self.start if node is None else node
        failed, lifts, standing, time = set(), {}, self.standing(node), 0
        for place, move in enumerate(plan):
            if move == WAIT:
                failed |= {harm for harm in standing if self.deadlines[harm] <= time}
                time += 1
            node, breached, lifted = self.step(node, move)
            failed, standing = failed | breached, standing & self.owing(node)
            lifts |= dict.fromkeys(lifted, place)
        return frozenset(failed | self.owing(node)), lifts

    def standing(self, node):
        return self.owing(node).intersection(self.deadlines)

    def endings(self, node=None, *, strictly=False, ignored=_NONE, first=None):
        """The least sets of rules that a plan leaves unmet, if it may lift rules freely and put any
        step before the end of a harm; or `strictly`, if it may do neither, nor touch a `while`.

        With `first = (moves, time)`, one of those moves comes at that time, and none before it.
        With no time, none of them comes at all.
        """
        node = self.start if node is None else node
        watched, when = first or ((), None)
        horizon = max([when or 0, *self.deadlines.values()]) + 1
        found, seen = set(), {}
        pending = [(node, self.standing(node), 0, when is None, ignored)]
        for node, standing, time, is_done, failed in pending:
            if is_done:
                found = least({*found, failed | self.owing(node)})
            if any(each <= failed for each in found):
                continue
            for move in self.moves:
                is_early = move in watched and (when is None or time < when)
                if is_early or (move == WAIT and not is_done and time == when):
                    continue
                after, breached, lifted = self.step(node, move)
                unmet, left = failed | breached, standing & self.owing(after)
                if move == WAIT:
                    unmet |= {harm for harm in standing if self.deadlines[harm] <= time}
                if strictly:
                    is_care = move[0] not in ("Stop", "wait")
                    unmet |= (
                        lifted
                        | self._touched(node, after)
                        | {h for h in left if is_care and not self.deadlines[h]}
                    )
                state = (
                    after,
                    left,
                    min(time + (move == WAIT), horizon),
                    is_done or move in watched,
                )
                known = seen.setdefault(state, [])
                if not any(each <= unmet for each in known):
                    known.append(unmet)
                    pending.append((*state, unmet))
        return found

    def exact_endings(self, node=None, ignored=_NONE):
        """For a ward without time, where the plans between the two bounds can be listed."""
        node = self.start if node is None else node
        found = self.endings(node, strictly=True, ignored=ignored)
        for hoped in sorted(self.endings(node, ignored=ignored) - found, key=sorted):
            for extra in subsets(self.everyone - hoped):
                kept = self.everyone - hoped - set(extra)
                is_new = not any(each <= self.everyone - kept for each in found)
                if is_new and any(
                    self.is_fair(plan, kept, node) for plan in self.plans(kept, node)
                ):
                    found.add(self.everyone - kept)
        for unmet in least(found) if any(rule.while_ for rule in self.rules) else ():
            kept = self.everyone - unmet
            plans = (
                plan for longest in range(_LONGEST + 1) for plan in self.plans(kept, node, longest)
            )
            if not any(
                self._is_lean(plan, kept, node) and self.is_fair(plan, kept, node) for plan in plans
            ):
                raise UndecidedError
        return least(found)

    def _is_lean(self, plan, kept, node):
        """It has no step that is there only to keep a rule from being lifted."""
        shorter = (plan[:place] + plan[place + 1 :] for place in range(len(plan)))
        return all(self.play(each, node)[0] & kept for each in shorter)

    def is_change(self, move):
        """Whether the move starts or ends a state that some rule reads."""
        ward = self.ward(self.start)
        after, _, _ = ward.after(move[0], {"drug": move[1], "v": 1})
        return bool(self._read) and after.ends() != ward.ends()

    def plans(self, kept, node, longest=_LONGEST, visited=()):
        """Those that meet the rules if lifting is free, and never return to where they were."""
        self._work()
        if not self.owing(node) & kept:
            yield ()
            return
        for move in self.events if longest else ():
            after, breached, _ = self.step(node, move)
            if after != node and after not in visited and not breached & kept:
                rests = self.plans(kept, after, longest - 1, (*visited, node))
                yield from ((move, *rest) for rest in rests)

    def is_fair(self, plan, kept, node):
        """Whether it lifts no rule needlessly, and puts no care before the end of a harm."""
        if not self._lifts_fairly(plan, kept, node):
            return False
        opening = plan[: self.steps_to_end_harms(plan, kept, node)]
        care = [place for place, move in enumerate(opening) if move[0] != "Stop"]
        return not any(
            self.steps_to_end_harms([opening[place] for place in places], kept, node) is not None
            for places in subsets(range(len(opening)))
            if not set(care) <= set(places)
        )

    def has_working_part(self, plan, kept, node):
        """Whether some of its steps meet the rules, and lift none of them needlessly."""
        return any(self._works(part, kept, node) for part in subsets(plan))

    def _lifts_fairly(self, plan, kept, node):
        """Whether the steps that the other rules need already lift those that the plan lifts."""
        for number in kept & self.play(plan, node)[1].keys():
            parts = {
                frozenset(places): [plan[p] for p in places] for places in subsets(range(len(plan)))
            }
            enough = [
                places for places, part in parts.items() if self._works(part, kept - {number}, node)
            ]
            if not any(number in self.play(parts[places], node)[1] for places in least(enough)):
                return False
        return True

    def _works(self, plan, kept, node):
        return not self.play(plan, node)[0] & kept and self._lifts_fairly(plan, kept, node)

    def steps_to_end_harms(self, plan, kept, node):
        """Those that can end at once. `None` if the plan leaves one, or has a breach first."""
        standing = {harm for harm in self.standing(node) & kept if not self.deadlines[harm]}
        for taken, move in enumerate(plan):
            if not standing:
                return taken
            node, breached, _ = self.step(node, move)
            if breached & kept or move == WAIT:
                return None
            standing &= self.owing(node)
        return None if standing else len(plan)

    def worsened(self, move):
        """The harms that stand after the move, and that its drug could help to bring about."""
        (activity, drug), facts = move, self.ward(self.start).facts()
        if activity != "Start" or drug in facts.on:
            return _NONE
        results = [dict.fromkeys(facts.results, value) for value in (1, 2)]
        others = [
            facts._replace(on=frozenset(on), ill=True, results=r)
            for on in subsets("abcdef")
            for r in results
        ]
        return frozenset(
            harm
            for harm in self.standing(self.step(self.start, move)[0])
            for holds in [ALL_STANDING[self.rules[harm].condition]]
            if any(holds(each._replace(on=each.on | {drug})) and not holds(each) for each in others)
        )

    def _touched(self, node, after):
        """The running rules of whose `while` the step starts or ends some drug."""
        changed = self._on(node) ^ self._on(after)
        running = [
            n
            for n, memory in enumerate(self._wards[node].memories)
            if memory and self.rules[n].while_
        ]
        return {n for n in running if not _read_in(self.rules[n].while_).isdisjoint(changed)}

    def _work(self):
        self._plays += 1
        if self._plays > _MAX_PLAYS:
            raise UndecidedError

    def _soonest_end(self, harm):
        """0 also if it cannot end at all."""
        reached, seen, time = [self.start], {self.start}, 0
        while reached:
            for node in reached:
                if harm not in self.owing(node):
                    return time
                for after, _, lifted in [self.step(node, move) for move in self.events]:
                    if after not in seen and harm not in lifted:
                        seen.add(after)
                        reached.append(after)
            later = [self.step(node, WAIT) for node in reached if WAIT in self.moves]
            reached = list({after for after, _, lifted in later if harm not in lifted} - seen)
            seen, time = seen.union(reached), time + 1
        return 0

    def _step(self, node, move):
        """Where it leads, the rules with a breach, and those that are lifted with a duty open."""
        (activity, value), ward = move, self._wards[node]
        if move == WAIT:
            after, late, early, lifted = ward.a_second_later()
            return self._node(after), frozenset(late | early), frozenset(lifted)
        after, breached, lifted = ward.after(
            activity, {"v" if activity == "Test" else "drug": value}
        )
        return self._node(after), frozenset(breached), frozenset(lifted)

    def _node(self, ward):
        if (key := ward.key(self._read)) not in self._numbers:
            if len(self._wards) == self._limit:
                raise UndecidedError
            self._numbers[key] = len(self._wards)
            self._wards.append(ward)
        return self._numbers[key]


@cache
def _read_in(text):
    """The drugs whose states a condition reads."""
    read = {drug for name, own in CLASSES.items() if f"on({name})" in text for drug in own}
    read.update([drug for drug in DRUGS if f'on("{drug}")' in text.lower()])
    return read.union("abcdefg" if "on()" in text else "")


def least(sets):
    return {frozenset(each) for each in sets if not any(other < each for other in sets)}


def subsets(items):
    """The smallest first, each in the order of the items."""
    items = list(items)
    return (each for size in range(len(items) + 1) for each in combinations(items, size))
