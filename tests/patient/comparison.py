"""Compares an assessment with all futures: nothing in it may be wrong, and nothing missing."""

import math
import re
from functools import cache

from tests.oracles.futures import WAIT, Futures, least, subsets
from tests.oracles.patient import CLASSES, Ward
from tests.tracking.cases import planned, seconds_at

_GRADES = {"info": 0, "warning": 1, "critical": 2}
_FAR = 9
"""In seconds: longer than two windows."""


class Comparison:
    def __init__(self, ward, costs, timed, assessment):
        """`ward` is as the history has left it."""
        self._ward, self._costs, self._timed, self._found = ward, costs, timed, assessment
        self._futures = futures = Futures(ward, timed)
        self._owing = futures.owing(futures.start)
        self._hoped = futures.endings() if timed else futures.exact_endings()
        self._sure = futures.endings(strictly=True) if timed else self._hoped
        self.is_decided = self._hoped == self._sure
        """With time, the oracle has only bounds where a plan lifts a rule or puts a harm off."""
        self._helped = cache(self._find_helped)
        self._best = min(map(self._cost, self._hoped))
        first = min(self._hoped, key=self._rank)
        self._cheapest = [each for each in self._hoped if self._is_as_good(each, first)]

    def check_bounds(self):
        """What holds even of an inexact assessment."""
        assert self._found.cost_best <= min(map(self._cost, self._sure))
        for conflict in map(_numbers, self._found.conflicts):
            assert all(each & conflict for each in self._sure), conflict

    def check_all(self):
        self._check_bans()
        assert self._found.cost_best >= self._best
        if self.is_decided:
            self._check_costs()
            self._check_plans()
            self._check_order()
            self._check_avoidances()
            self._check_timed_advice() if self._timed else self._check_recommendations()

    def _check_costs(self):
        clashing = [
            set(s) for s in subsets(self._futures.everyone) if all(e & set(s) for e in self._hoped)
        ]
        assert self._found.cost_best == self._best
        assert set(map(_numbers, self._found.conflicts)) == least(clashing)
        ranks = [self._rank(_numbers(option.give_up)) for option in self._found.options]
        assert ranks == sorted(map(self._rank, self._hoped - {frozenset()}))[:5]

    def _check_plans(self):
        futures = self._futures
        for option in (self._found, *self._found.options):
            plan = self._moves(option.plan)
            unmet, _ = futures.play(plan)
            kept = futures.everyone - unmet
            assert (
                unmet in self._cheapest
                if option is self._found
                else unmet == _numbers(option.give_up)
            )
            assert futures.steps_to_end_harms(plan, kept, futures.start) is not None
            assert self._timed or futures.is_fair(plan, kept, futures.start), plan

    def _check_order(self):
        """What ends a harm comes first, the most severe first, and has no time."""
        grades = []
        for entry in self._found.recommended:
            harms = _numbers(entry.because).intersection(self._futures.deadlines)
            grades.append(max(map(self._grade, harms)) if entry.urgent else -1)
            assert not (harms and entry.due and not entry.overdue), entry
            assert not (entry.urgent and entry.not_before), entry
        assert grades == sorted(grades, reverse=True)
        urgent = {n for e in self._found.recommended if e.urgent for n in _numbers(e.because)}
        kept = {h for h, time in self._futures.deadlines.items() if not time} - set().union(
            *self._cheapest
        )
        assert bool(urgent) >= bool(kept)

    def _check_recommendations(self):
        futures, found = self._futures, self._covered(self._found.recommended)
        for move in [each for each in futures.events if each in found or self._helped(each)]:
            after, breached, lifted = futures.step(futures.start, move)
            is_change = futures.is_change(move)
            is_allowed = is_needed = False
            for given_up in self._cheapest:
                kept, helped = futures.everyone - given_up, self._helped(move) - given_up
                if breached & kept:
                    continue
                for rest in futures.plans(kept, after, 4):
                    if is_change and futures.has_working_part(rest, kept - lifted, futures.start):
                        continue
                    is_allowed = True
                    if not helped or futures.worsened(move) & kept:
                        break
                    is_direct = (
                        len(rest) < 4
                        and futures.play(rest)[0] & helped
                        and futures.is_fair(rest, kept, after)
                    )
                    if is_needed := is_needed or bool(is_direct and not self._may_end_now(helped)):
                        break
            assert is_needed <= (move in found), f"{move} is missing"
            assert (move in found) <= (is_allowed or move[0] == "Test"), f"{move} is needless"

    def _check_timed_advice(self):
        futures = self._futures
        found = {move for entry in self._found.recommended for move in self._moves_of(entry)}
        for move in futures.events:
            helped = self._helped(move).difference(*self._cheapest)
            after, breached, _ = futures.step(futures.start, move)
            if helped and not (futures.worsened(move) or self._may_end_now(helped)):
                is_good = self._is_best(futures.endings(after, strictly=True, ignored=breached))
                is_change = futures.is_change(move)
                is_vital = not (is_change and self._is_best(futures.endings(first=([move], None))))
                assert (is_good and is_vital) <= (move in found), f"{move} is missing"
        for entry in self._found.recommended:
            self._check_times(entry)

    def _check_times(self, entry):
        futures, moves, because = self._futures, self._moves_of(entry), _numbers(entry.because)
        routine = (
            frozenset(n for n, r in enumerate(futures.rules) if r.form == "every") - self._owing
        )

        def can_come(time, *, strictly, ignored=frozenset()):
            endings = futures.endings(strictly=strictly, ignored=ignored, first=(moves, time))
            return self._is_best({each - ignored for each in endings})

        start = math.ceil(self._offset(entry.not_before)) if entry.not_before else 0
        assert can_come(start, strictly=False, ignored=routine & because), f"{entry} is too early"
        if entry.overdue or not because.isdisjoint(futures.deadlines):
            return
        own = [
            futures.rules[n].within - max(memory.waiting)
            for n in because
            if futures.rules[n].within and (memory := self._ward.memories[n]) and memory.waiting
        ]
        due = math.floor(self._offset(entry.due)) if entry.due else _FAR
        assert due <= min(own, default=_FAR) or not own, f"{entry} is due after its own deadline"
        if because.isdisjoint(routine):
            assert can_come(min(due, _FAR), strictly=False, ignored=routine), f"{entry} is too late"
            if due < min(own, default=_FAR) and not entry.not_before:
                assert not can_come(due + 1, strictly=True), f"{entry} could be later"

    def _check_avoidances(self):
        futures, prices = self._futures, {}
        for entry in self._found.avoid:
            prices |= dict.fromkeys(self._moves_of(entry), entry.cost_best)
        for move in futures.events:
            after, breached, _ = futures.step(futures.start, move)
            if move[0] == "Test" and not any(name == "Test" for name, *_ in self._ward.history):
                continue  # its price depends on how it turns out
            if move in prices or self._helped(move):
                failed = breached | futures.worsened(move)
                bounds = [futures.endings(after, strictly=s, ignored=failed) for s in (False, True)]
                low, high = (max(self._best, min(map(self._cost, each))) for each in bounds)
                assert low <= prices.get(move, self._best) <= high, f"{move} is priced wrongly"

    def _check_bans(self):
        futures, ward = self._futures, self._ward
        at_first = Ward(ward.rules, ward.lasts, ward.lingers, now=ward.now).planning()
        for move in futures.events:
            bans = [ban for ban in self._found.banned if move in self._moves_of(ban)]
            now, (activity, value) = self._breaches(futures.start, move), move
            always = at_first.after(activity, {"v" if activity == "Test" else "drug": value})[1]
            named = {n for ban in bans for n in _numbers(ban.because)}
            if activity != "Test" or any(name == "Test" for name, *_ in ward.history):
                assert now - always <= named, f"{move} is not banned"
            assert named <= now | always, f"{move} is banned"
            for ban in [each for each in bans if not _numbers(each.because) & always]:
                node, lifted = futures.start, math.inf
                for time in range(_FAR if self._timed else 1):
                    if not self._breaches(node, move) & _numbers(ban.because):
                        lifted = time
                        break
                    node = futures.step(node, WAIT)[0] if self._timed else node
                until = self._offset(ban.until) if ban.until else math.inf
                assert lifted - 1 <= until <= lifted, f"{ban} ends at {lifted}"

    def _breaches(self, node, move):
        return self._futures.step(node, move)[1]

    def _find_helped(self, move):
        """The rules that owe something, and that the move alone meets or brings a step closer."""
        futures = self._futures
        after, breached, lifted = futures.step(futures.start, move)
        helped = set()
        for number in self._owing - breached - lifted:
            rests = [futures.step(after, other) for other in futures.events]
            at_once = [futures.step(futures.start, other) for other in futures.events]
            is_met = number not in futures.owing(after)
            is_closer = (
                futures.rules[number].form in ("never", "goal")
                and not _meets(futures, at_once, number)
                and _meets(futures, rests, number)
            )
            helped.update([number] if is_met or is_closer else [])
        return frozenset(helped)

    def _may_end_now(self, numbers):
        """Whether the end of a harm may lift them all, so that care for them is no advice."""
        rules, harms = self._futures.rules, self._futures.deadlines
        return bool(harms) and all(rules[n].while_ and n not in harms for n in numbers)

    def _covered(self, entries):
        return {move for entry in entries if not entry.not_before for move in self._moves_of(entry)}

    def _moves_of(self, entry):
        """All that its condition covers."""
        text = (entry.when or "1").lower().replace("&&", "and").replace("||", "or")
        text = re.sub(r"in (\w)\b", lambda match: f"in {CLASSES[match[1]]!r}", text)
        return [
            (activity, value)
            for activity, value in self._futures.events
            if activity == entry.activity and eval(text, {"drug": value})
        ]

    def _moves(self, plan):
        """A time between two seconds counts as the later one."""
        moves, now = [], self._ward.now
        for activity, attributes, time in planned(self._found, plan):
            moves += [WAIT] * (math.ceil(time) - now)
            now, drug = math.ceil(time), attributes.get("drug", "other").lower()
            drug = {"other": "e", "other 2": "f", "other 3": "g"}.get(drug, drug)
            value = {"Start": drug, "Stop": drug, "Test": min(2, max(1, attributes.get("v", 1)))}
            moves.append((activity, value.get(activity)))
        return moves

    def _offset(self, timestamp):
        return seconds_at(timestamp) - self._ward.now

    def _is_best(self, endings):
        return any(each <= cheapest for each in endings for cheapest in self._cheapest)

    def _cost(self, numbers):
        return sum(self._costs[number] for number in numbers)

    def _grade(self, number):
        return _GRADES[self._ward.rules[number].severity]

    def _rank(self, numbers):
        grades = [self._grade(number) for number in numbers]
        return self._cost(numbers), grades.count(2), grades.count(1), len(grades), sorted(numbers)

    def _is_as_good(self, numbers, first):
        worst = [
            max(map(self._grade, each), default=0) for each in (numbers - first, first - numbers)
        ]
        return self._cost(numbers) == self._cost(first) and worst[0] <= worst[1]


def _meets(futures, steps, number):
    return any(
        number not in futures.owing(after) | breached | lifted for after, breached, lifted in steps
    )


def _numbers(names):
    return frozenset(int(name[1:]) for name in names)
