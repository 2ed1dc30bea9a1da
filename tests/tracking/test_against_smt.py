"""Planning with time windows, against z3. Times are microseconds after midnight."""

from collections import Counter
from datetime import datetime, timedelta
from itertools import combinations
from random import Random

import pytest
from hypothesis import settings

from spec_compiler import Event
from tests.cases import manifest
from tests.oracles.smt import Continuations, deadlines, every, feasible_sets, neg, some
from tests.oracles.timed import PAIRED, UNPAIRED, Rule
from tests.tracking.cases import MIDNIGHT

SECOND = 1_000_000
CASES = settings().max_examples
BOUNDS = (5, 8, 12)
"""A disagreement counts only if it outlasts these bounds on a continuation's length."""

TEMPLATES = [*PAIRED, *UNPAIRED]
DUTIES = ["Response"] * 3 + ["Responded Existence", "Succession", "Existence", "Choice"]
OBSTACLES = ["Not Response", "Precedence"] * 3 + ["Absence", "Not Co-Existence", "Chain Precedence"]


def random_window(random):
    low = random.choice([0, 0, 0, 1, 2, 3])
    return low * SECOND, (low + random.choice([0, 1, 2, 3, 4, 6])) * SECOND


def random_rule(random, template, pair):
    return Rule(
        template, tuple(pair), window=random_window(random) if random.random() < 0.85 else None
    )


def random_case(random):
    """Most start with a duty, something in the way of its target, and the duty's activation."""
    activities = "abcd"[: random.randint(3, 4)]
    rules, names = [], random.choices([*activities, "other"], k=random.randint(1, 4))
    if random.random() < 0.75:
        duty, obstacle = random.choice(DUTIES), random.choice(OBSTACLES)
        rules.append(random_rule(random, duty, "ab" if duty in PAIRED else "bc"))
        pair = "ba" if obstacle == "Absence" else random.choice(["ab", "cb"])
        rules.append(random_rule(random, obstacle, pair))
        names = [name if name != "b" or random.random() < 0.3 else "c" for name in names]
        names[random.randrange(len(names))] = "a"
    for _ in range(random.randint(2, 5) - len(rules)):
        template, pair = random.choice(TEMPLATES), random.sample(activities, 2)
        is_reflexive = template in PAIRED and random.random() < 0.08
        rules.append(random_rule(random, template, pair[:1] * 2 if is_reflexive else pair))
    random.shuffle(rules)
    history, time = [], 0
    for name in names:
        history.append((name, {}, time))
        time += random.choice([0, 0, 1, 1, 2, 3]) * SECOND
    named = {f"r{number}": rule for number, rule in enumerate(rules)}
    return named, {name: random.randint(1, 4) for name in named}, history


def manifest_of(rules, costs):
    def line(rule):
        return rule._replace(window=rule.window and [end // SECOND for end in rule.window]).line()

    return manifest(**{name: {"declare": line(rules[name]), "cost": costs[name]} for name in rules})


def moment(time):
    return MIDNIGHT + timedelta(microseconds=time)


def time_of(when):
    when = datetime.fromisoformat(when) if isinstance(when, str) else when
    return when and (when - MIDNIGHT) // timedelta(microseconds=1)


class Truth:
    """What the oracle finds for a history, with continuations from `now` on."""

    def __init__(self, rules, costs, history, now, bound):
        self.rules, self.costs, self.history, self.now = rules, costs, history, now
        self.space = Continuations(rules, history, now, bound)
        self.feasible = feasible_sets(self.space, list(rules))
        largest = [kept for kept in self.feasible if not any(kept < k for k in self.feasible)]
        ways_out = [tuple(sorted(set(rules) - kept)) for kept in largest]
        self.options = sorted((self.price(names), len(names), names) for names in ways_out)
        self.cost_best = self.options[0][0]
        self.cheapest = [k for k in largest if self.price(set(rules) - k) == self.cost_best]
        self.reach = sum(rule.window[1] for rule in rules.values() if rule.window)

    def price(self, names):
        return sum(self.costs[name] for name in names)

    def unmet(self, continuation):
        trace = self.history + continuation
        return {name for name, rule in self.rules.items() if not rule.holds(trace)}

    def meets_one_of(self, sets):
        return some(self.space.meets(sorted(kept)) for kept in sets)

    def needing(self, activity, sets, term):
        """A continuation that meets one of the sets and the term, and needs its first `activity`.

        Nearly any event can be added where it does neither harm nor good, and that is no advice.
        This tries one continuation of each length: what it finds is real, but it may miss some.
        """
        terms = self.meets_one_of(sets), term
        for slot in self.space.slots[:6] if self.space.can(*terms) else ():
            if events := self.space.find(*terms, neg(self.space.filled(slot + 1))):
                first = [name for name, _, _ in events].index(activity)
                rest = events[:first] + events[first + 1 :]
                if not any(
                    all(self.rules[name].holds([*self.history, *fewer]) for name in kept)
                    for size in range(len(rest) + 1)
                    for fewer in combinations(rest, size)
                    for kept in sets
                ):
                    return events
        return None

    def conflicts(self, lost):
        alive = sorted(set(self.rules) - lost)
        return {
            names
            for size in range(1, len(alive) + 1)
            for names in combinations(alive, size)
            if frozenset(names) not in self.feasible
            and all(frozenset(names) - {name} in self.feasible for name in names)
        }

    def deadlines(self, names, activity):
        rules = (self.rules[name] for name in names)
        return [due for rule in rules for due in deadlines(rule, self.history, activity)]


def lost_in(assessment):
    verdicts = assessment.components.items()
    return {name for name, verdict in verdicts if verdict == "permanently_violated"}


def check_costs(truth, assessment):
    assert assessment.cost_now == truth.price(truth.unmet([])), "cost_now"
    for name in lost_in(assessment):
        assert frozenset([name]) not in truth.feasible, f"{name} can still be met"
    for names in assessment.conflicts:
        witness = truth.space.find(truth.space.meets(names))
        assert witness is None, f"the conflict {names} is met by {witness}"
    assert assessment.cost_best <= truth.cost_best, "cost_best is no lower bound"
    if assessment.exact:
        assert assessment.cost_best == truth.cost_best, "cost_best"
        assert sorted(assessment.conflicts) == sorted(truth.conflicts(lost_in(assessment)))
        options = [(names, cost) for cost, _, names in truth.options[:5] if names]
        assert [(each.give_up, each.cost) for each in assessment.options] == options, "options"


def check_plan(truth, assessment):
    def replayed_from(time):
        steps = []
        for step in assessment.plan:
            assert (time_of(step.not_before) or time) >= time, "the plan goes back in time"
            time = time_of(step.not_before) or time
            steps.append((step.activity, {}, time))
        return steps

    def cost_of(steps):
        return truth.price(truth.unmet(steps) | lost_in(assessment))

    steps = replayed_from(truth.now)
    if cost_of(steps) != truth.cost_best:  # a timer's plan may count from the timer's own moment
        steps = replayed_from(time_of(assessment.timestamp))
    assert cost_of(steps) == truth.cost_best, "the plan does not reach cost_best"
    for i in range(len(steps)):
        assert cost_of(steps[:i] + steps[i + 1 :]) > truth.cost_best, f"step {i} is idle"


def serving(truth, advice):
    """What each cheapest option keeps, if it keeps any component that the advice is for."""
    # A plan's first step may serve no component by itself.
    sets = [k for k in truth.cheapest if not advice.because or k & set(advice.because)]
    assert sets, f"no cheapest option keeps what {advice.activity} is for"
    return sets


def check_not_before(truth, advice, timestamp):
    space, activity, sets = truth.space, advice.activity, serving(truth, advice)
    if (earliest := time_of(advice.not_before)) is None:
        at_once = space.can(truth.meets_one_of(truth.cheapest), space.next_is(activity, truth.now))
        assert at_once, f"{activity}, at once, raises cost_best"
        return
    assert earliest > timestamp, f"not_before of {activity} is no wait"
    is_possible = space.can(truth.meets_one_of(sets), space.first(activity, "=", earliest))
    assert is_possible, f"not_before of {activity} is too early"
    for name in advice.because:
        rule = truth.rules[name]
        for due in truth.deadlines([name], activity):
            if earliest == due - rule.window[1] + rule.window[0]:
                return  # before this window opens, the event cannot do what it is advised for
    witness = truth.needing(activity, sets, space.first(activity, "<", earliest))
    assert not witness, f"not_before of {activity} is too late: {witness}"


def check_due(truth, advice):
    """Under each option, a deadline that the event meets holds even if another could meet it."""
    space, activity, due = truth.space, advice.activity, time_of(advice.due)
    time, is_in_time = truth.now + truth.reach + 1 if due is None else due, False
    for kept in serving(truth, advice):
        deadline = min(truth.deadlines(kept & set(advice.because), activity), default=None)
        if deadline is None or (due is not None and due <= deadline):
            is_in_time |= space.can(space.meets(sorted(kept)), space.first(activity, ">=", time))
        if due is not None and (deadline is None or due < deadline):
            witness = truth.needing(activity, [kept], space.first(activity, ">", due))
            assert not witness, f"due of {activity} is too early: {witness}"
    assert is_in_time, f"due of {activity} is too late, or missing"


def check_waiting(truth, timer):
    """Up to the timer, waiting costs nothing."""
    until = truth.now + 3 * truth.reach + 1 if timer is None else timer
    is_free = truth.space.can(truth.meets_one_of(truth.cheapest), truth.space.waits_until(until))
    assert is_free, f"waiting raises cost_best before the timer, which is {timer}"


def check_timer(truth, assessment, timer, rung):
    """If waiting past the timer costs something, it says so."""
    if truth.space.can(truth.meets_one_of(truth.cheapest), truth.space.waits_until(timer + 1)):
        return False
    assert [time_of(each.timestamp) for each in rung] == [timer], "the timer gave no record"
    alive = set(truth.rules) - lost_in(assessment)
    if any(due <= timer for name in "abcd" for due in truth.deadlines(alive, name)):
        return False
    assert "conflict" in [alert.kind for alert in rung[0].alerts], "the timer raised no conflict"
    return True


def check_assessment(truth, monitor, state, assessment):
    """Gives the kinds of situation that it has seen."""
    check_costs(truth, assessment)
    if not assessment.exact:
        return ["inexact"]
    check_plan(truth, assessment)
    for advice in assessment.recommended:
        check_not_before(truth, advice, time_of(assessment.timestamp))
        check_due(truth, advice)
    seen = [f for f in ("due", "not_before") if any(getattr(a, f) for a in assessment.recommended)]
    check_waiting(truth, timer := time_of(monitor.timer(state)))
    if timer is not None:
        _, rung = monitor.advance(state, "case", moment(timer + 1))
        seen += ["conflict by waiting"] * check_timer(truth, assessment, timer, rung)
    if assessment.conflicts:
        loose = Continuations(truth.rules, truth.history, truth.now, BOUNDS[0], loose=True)
        seen += ["clash of times"] * any(loose.can(loose.meets(c)) for c in assessment.conflicts)
    return seen


def situations(monitor, history):
    """Each assessment with its state, history and time, through to the second timer after."""
    state = None
    for count in range(len(history) + 1):
        for _ in range(2 if count == len(history) else 99):
            timer = time_of(monitor.timer(state)) if state else None
            if timer is None or (count < len(history) and timer >= history[count][2]):
                break
            state, rung = monitor.advance(state, "case", moment(timer + 1))
            # A timer's record tells how things stand just after it.
            yield from ((state, each, history[:count], timer + 1) for each in rung[-1:])
        if count < len(history):
            activity, _, time = history[count]
            state, new = monitor.step(state, Event("case", activity, {}, moment(time).isoformat()))
            yield state, new[-1], history[: count + 1], time


def check_case(monitor, rules, costs, history):
    seen = Counter()
    for state, assessment, past, now in situations(monitor, history):
        for bound in BOUNDS:
            truth = Truth(rules, costs, past, now, max(bound, len(assessment.plan) + 1))
            try:
                seen.update(["assessment", *check_assessment(truth, monitor, state, assessment)])
                break
            except AssertionError as error:
                if bound == BOUNDS[-1]:
                    error.add_note(f"at {now}, after {len(past)} events: {assessment.to_dict()}")
                    raise
    return seen


@pytest.mark.timeout(max(240, CASES))
def test_costs_conflicts_advice_and_timers_are_those_that_z3_finds(monitor_of):
    cases, assessments = Counter(), Counter()
    for seed in range(CASES):
        rules, costs, history = random_case(Random(seed))
        text = manifest_of(rules, costs)
        try:
            seen = check_case(monitor_of("s.toml", text), rules, costs, history)
        except Exception as error:
            error.add_note(f"seed {seed}, history {history}, manifest:\n{text}")
            raise
        cases.update(set(seen))
        assessments.update(seen)
    assert assessments["inexact"] <= 0.02 * assessments["assessment"], assessments
    if CASES >= 100:
        for kind in ("clash of times", "due", "not_before"):
            assert cases[kind] >= 0.15 * CASES, cases
        assert cases["conflict by waiting"] >= 0.04 * CASES, cases


@pytest.mark.parametrize("template", TEMPLATES)
def test_the_encoding_agrees_with_direct_evaluation(template):
    random = Random(template)
    for _ in range(max(1, CASES // 50)):
        rule = random_rule(random, template, random.choice(["ab", "ab", "ab", "aa"]))
        history = [(random.choice("abc"), {}, i * SECOND) for i in range(random.randint(1, 2))]
        space = Continuations({"r": rule}, history, history[-1][2], 4)
        for _ in range(8):
            trace, terms = list(history), []
            for slot in space.slots[: random.randint(0, 4)]:
                activity = random.choice("aabbc")
                time = trace[-1][2] + random.choice([0, 1, SECOND, SECOND, 2 * SECOND])
                trace.append((activity, {}, time))
                terms += [space.is_(slot, activity), f"(= {space.time(slot)} {time})"]
            pinned = every([*terms, neg(space.filled(len(trace)))])
            assert space.can(pinned)
            assert space.can(pinned, space.met("r")) == rule.holds(trace), (rule, trace)
