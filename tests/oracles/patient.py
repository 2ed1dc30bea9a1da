"""States, past values and the four forms, evaluated on the history at every second.

An event is `(activity, attributes, seconds)`. A second has three phases: states end and counts
fall, events come, and then deadlines pass and results grow too old.
"""

from functools import cache
from typing import NamedTuple

CLASSES = {"x": "ba", "y": "bc", "z": "dc"}
DRUGS = "abcd"
WINDOW = 4
"""Of the results that have one."""


class Facts(NamedTuple):
    on: frozenset
    ill: bool
    results: dict
    """The value of each term that reads a result, or `None`."""
    doses: tuple
    """The age of each."""

    def count(self, name):
        return len(self.on & set(CLASSES[name]))

    def is_high(self, term):
        return self.results[term] == 2


LATEST, RECENT, HIGHEST = "latest(Test, v)", "latest(Test, v, 4s)", "highest(Test, v, 4s)"


def _results(tests):
    """From the age and the value of each test."""
    recent = [value for age, value in tests if age <= WINDOW]
    return {
        LATEST: tests[-1][1] if tests else None,
        RECENT: recent[-1] if recent else None,
        HIGHEST: max(recent, default=None),
    }


STANDING = {
    "on(x)": lambda f: f.count("x") > 0,
    "on(y)": lambda f: f.count("y") > 0,
    "on(z)": lambda f: f.count("z") > 0,
    'on("a")': lambda f: "a" in f.on,
    'on("D")': lambda f: "d" in f.on,
    "on(x) && on(z)": lambda f: f.count("x") and f.count("z"),
    "on(x) && on(y)": lambda f: f.count("x") and f.count("y"),
    'on("a") && on(y)': lambda f: "a" in f.on and f.count("y"),
    'on(y) && !on("d")': lambda f: f.count("y") and "d" not in f.on,
    'on("a") || on("c")': lambda f: f.on & {"a", "c"},
    "!on(z)": lambda f: not f.count("z"),
    "count(on(y)) >= 2": lambda f: f.count("y") >= 2,
    "count(on()) > 2": lambda f: len(f.on) > 2,
    f"on(x) && {LATEST} < 2": lambda f: f.count("x") and f.results[LATEST] == 1,
    "ill() && on(y)": lambda f: f.ill and f.count("y"),
}
TIMED = {
    f"{RECENT} >= 2": lambda f: f.is_high(RECENT),
    f"{HIGHEST} >= 2": lambda f: f.is_high(HIGHEST),
    f"on(z) && {HIGHEST} >= 2": lambda f: f.count("z") and f.is_high(HIGHEST),
    "count(Dose, 2s) > 0": lambda f: any(age < 2 for age in f.doses),
}
EVENTS = {
    "Visit": lambda f, e: e[0] == "Visit",
    "Dose": lambda f, e: e[0] == "Dose",
    "Test": lambda f, e: e[0] == "Test",
    "Start && drug in y": lambda f, e: e[0] == "Start" and e[1]["drug"] in CLASSES["y"],
    "Stop && drug not in x": lambda f, e: e[0] == "Stop" and e[1]["drug"] not in CLASSES["x"],
    "Visit && on(x)": lambda f, e: e[0] == "Visit" and f.count("x"),
    "Dose && !on(z)": lambda f, e: e[0] == "Dose" and not f.count("z"),
}
TIMED_EVENTS = {
    "Dose && count(Dose, 2s) > 1": lambda f, e: e[0] == "Dose" and sum(a < 2 for a in f.doses) > 1,
    f"Visit && !({RECENT} >= 2)": lambda f, e: e[0] == "Visit" and not f.is_high(RECENT),
}
FINDINGS = {
    "Test && v >= 2": lambda f, e: e[0] == "Test" and e[1]["v"] >= 2,
    "Test && !(v >= 2)": lambda f, e: e[0] == "Test" and e[1]["v"] < 2,
}
"""These depend on the event's own result, and so never happen in a plan."""
ALL_STANDING, _EVENTS = STANDING | TIMED, EVENTS | TIMED_EVENTS | FINDINGS


class Rule(NamedTuple):
    form: str
    condition: str | None = None
    do: str | None = None
    after: int = 0
    within: int | None = None
    """Also the period of `every`."""
    while_: str | None = None
    overdue: bool = True
    severity: str = "warning"

    def keys(self):
        keys = {self.form: self.condition or f"{self.within}s", "do": self.do, "while": self.while_}
        keys["severity"] = self.severity
        keys["after"] = self.after and f"{self.after}s"
        keys["within"] = self.within and self.condition and f"{self.within}s"
        keys = {name: value for name, value in keys.items() if value}
        return keys | ({} if self.overdue or not self.within else {"overdue": False})


class Memory(NamedTuple):
    was_true: bool = False
    waiting: tuple = ()
    """The age of each open duty."""
    overdue: bool = False


class Ward(NamedTuple):
    """`memories` has `None` for a rule that is not running."""

    rules: tuple
    lasts: int | None = None
    lingers: int | None = None
    history: tuple = ()
    now: int = 0
    memories: tuple = ()
    planned_from: tuple | None = None
    """In a plan, the length of the real history, and the time at which that ends."""

    def manifest(self, costs):
        text = str(self.rules)
        is_observed = "(Test, v" not in text and ("v >= 2" in text or "ill()" in text)
        lines = ['mode = "continuous"', 'observed = ["v"]' if is_observed else "", "[classes]"]
        lines += [f"{name} = {list(members)}" for name, members in CLASSES.items()]
        lines += ["[states.ill]", 'starts = "Test && v >= 2"', 'ends = "Test && !(v >= 2)"']
        lines += ["[states.on]", 'key = "drug"', 'starts = "Start"', 'ends = "Stop"']
        lines += [
            f'{k} = "{v}s"' for k, v in (("lasts", self.lasts), ("lingers", self.lingers)) if v
        ]
        for number, (rule, cost) in enumerate(zip(self.rules, costs, strict=False)):
            lines += ["[[component]]", f'name = "R{number}"', f"cost = {cost}"]
            lines += [
                f"{k} = " + ("false" if v is False else f"'{v}'") for k, v in rule.keys().items()
            ]
        return "\n".join(lines)

    def ends(self):
        """For each drug that holds, in how many seconds it will have ended by itself."""
        ends = {}
        for activity, attributes, time in self.history:
            drug = attributes.get("drug")
            if activity == "Start":
                ends[drug] = time + (self.lasts or 1e9)
            elif activity == "Stop" and drug in ends:
                ends[drug] = min(ends[drug], time + (self.lingers or 0))
        return {drug: min(end - self.now, 1e6) for drug, end in ends.items() if end > self.now}

    def planning(self):
        return self._replace(planned_from=(len(self.history), self.now))

    def facts(self, past=0):
        """In a plan, results are those of the real history."""
        length, then = self.planned_from or (None, self.now + past)
        tests = [(then - t, a["v"]) for name, a, t in self.history[:length] if name == "Test"]
        doses = [self.now + past - time for name, _, time in self.history if name == "Dose"]
        is_ill = bool(tests) and tests[-1][1] >= 2
        return Facts(frozenset(self.ends()), is_ill, _results(tests), tuple(doses))

    def _for_rule(self, rule, facts, past):
        """In a plan, a result that the rule demands still expires, and a test supplies it."""
        if not (self.planned_from and (demanded := _demanded(rule))):
            return facts
        tests = [(self.now + past - t, a["v"]) for name, a, t in self.history if name == "Test"]
        results = dict(facts.results)
        for term in demanded if tests else ():
            value = results[term] or facts.results[LATEST] or tests[0][1]
            results[term] = value if term == LATEST or tests[-1][0] <= WINDOW else None
        return facts._replace(results=results)

    def owing(self):
        return frozenset(
            number
            for number, (rule, memory) in enumerate(zip(self.rules, self.memories, strict=False))
            if memory and _owes(rule, memory)
        )

    def after(self, activity, attributes):
        """The ward, the rules with a breach, and those whose duty the event lifts."""
        event = (activity, attributes, self.now)
        ward = self._replace(history=(*self.history, event))
        return ward._moment(event)

    def a_second_later(self):
        """Also the rules with a breach at the end of this second, and at the start of the next."""
        missed, memories = set(), list(self.memories)
        for number, (rule, memory) in enumerate(zip(self.rules, self.memories, strict=True)):
            if memory and rule.within in memory.waiting:
                missed.add(number)
                left = tuple(age for age in memory.waiting if age != rule.within)
                left += (0,) * (rule.form == "every" and not rule.overdue)
                memories[number] = memory._replace(waiting=left, overdue=rule.overdue)
        ward, late, forgone = self._replace(memories=tuple(memories))._moment(None, 0.5)
        aged = [
            m and m._replace(waiting=tuple({min(a + 1, r.within or r.after): 0 for a in m.waiting}))
            for r, m in zip(self.rules, ward.memories, strict=True)
        ]
        ward = ward._replace(now=self.now + 1, memories=tuple(aged))
        ward, early, more = ward._moment(None)
        return ward, missed | late, early, forgone | more

    def key(self, drugs):
        """All that the rest of a plan depends on, if the rules read only these drugs."""
        tests = [(self.now - t, a["v"]) for name, a, t in self.history if name == "Test"]
        tested = (tests[0][1], min(tests[-1][0], WINDOW + 1)) if tests else None
        doses = tuple(
            self.now - t for name, _, t in self.history if name == "Dose" and self.now - t < 2
        )
        ends = frozenset(each for each in self.ends().items() if each[0] in drugs)
        return ends, tested, doses[-2:], self.memories

    def _moment(self, event, past=0):
        memories, breached, forgone, common = [], set(), set(), self.facts(past)
        for number, rule in enumerate(self.rules):
            before, facts = (
                self.memories[number] if self.memories else None,
                self._for_rule(rule, common, past),
            )
            is_unknown = self.planned_from and rule.condition in FINDINGS
            fresh = Memory(waiting=(0,) * (rule.form == "every"))
            after, is_breach = _judged(rule, before or fresh, facts, event, is_unknown)
            if rule.while_ and not ALL_STANDING[rule.while_](facts):
                if before and _owes(rule, before):
                    forgone.update([number] * (is_breach or _owes(rule, after)))
                elif before and event and rule.form != "never":
                    forgone.add(number)
                after, is_breach = None, False
            memories.append(after)
            breached.update([number] * is_breach)
        return self._replace(memories=tuple(memories)), breached, forgone


@cache
def _demanded(rule):
    """The terms whose result the rule needs in order to be met."""
    texts = [(rule.condition, rule.form == "goal"), (rule.do, True), (rule.while_, False)]
    return [
        term
        for term in (LATEST, RECENT, HIGHEST)
        if any(term in text and (f"!({term}" in text) != wanted for text, wanted in texts if text)
    ]


def _owes(rule, memory):
    if rule.form == "never":
        return memory.was_true
    return memory.overdue or (rule.form != "every" and bool(memory.waiting))


def _judged(rule, memory, facts, event, is_unknown):
    is_standing = rule.condition in ALL_STANDING
    if is_standing:
        holds = bool(ALL_STANDING[rule.condition](facts))
    else:
        holds = bool(
            event and rule.condition and not is_unknown and _EVENTS[rule.condition](facts, event)
        )
    happens, is_done = (
        holds and not memory.was_true,
        event and rule.do and _EVENTS[rule.do](facts, event),
    )
    if rule.form == "never":
        return Memory(holds and is_standing), happens
    if rule.form == "goal":  # here `was_true` says that it has been owed since it was last true
        return (Memory() if holds else memory if memory.was_true else Memory(True, (0,))), False
    if rule.form == "every":
        return (Memory(waiting=(0,)) if is_done else memory), False
    waiting = [age for age in memory.waiting if not (is_done and age >= rule.after)]
    waiting += [0] * (happens and 0 not in waiting)
    return Memory(holds and is_standing, tuple(waiting), memory.overdue and not is_done), False


def played(ward, trace):
    """The ward after the trace, and each breach as the rule and its second."""
    ward, breaches = ward._replace(now=trace[0][2]), []
    for activity, attributes, time in trace:
        while ward.now < time:
            ward, late, early, _ = ward.a_second_later()
            breaches += [(n, ward.now - 1) for n in late] + [(n, ward.now) for n in early]
        ward, breached, _ = ward.after(activity, attributes)
        breaches += [(number, time) for number in breached]
    return ward, sorted(breaches)
