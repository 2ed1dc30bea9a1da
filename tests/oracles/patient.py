"""States, past values and the four forms, evaluated on the history at every second.

An event is `(activity, attributes, seconds)`. A second has three phases: states end, events come,
and then deadlines pass and values grow too old.
"""

from typing import NamedTuple

CLASSES = {"x": "ab", "y": "bc", "z": "cd"}
DRUGS = "abcd"


class Facts(NamedTuple):
    on: frozenset
    tests: tuple
    """The age and value of each test."""
    doses: tuple
    """The age of each."""

    def count(self, name):
        return len(self.on & set(CLASSES[name]))

    def latest(self, age=1e9):
        return next((value for old, value in reversed(self.tests) if old <= age), None)


def _at_least(value, bound):
    return value is not None and value >= bound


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
    "on(x) && latest(Test, v) < 2": lambda f: f.count("x") and _at_least(-(f.latest() or 9), -1),
}
TIMED = {
    "latest(Test, v, 4s) >= 2": lambda f: _at_least(f.latest(4), 2),
    "highest(Test, v, 4s) >= 2": lambda f: any(age <= 4 and v >= 2 for age, v in f.tests),
    "count(Dose, 2s) > 0": lambda f: any(age <= 2 for age in f.doses),
}
EVENTS = {
    "Visit": lambda f, e: e[0] == "Visit",
    "Dose": lambda f, e: e[0] == "Dose",
    "Start && drug in y": lambda f, e: e[0] == "Start" and e[1]["drug"] in CLASSES["y"],
    "Stop && drug not in x": lambda f, e: e[0] == "Stop" and e[1]["drug"] not in CLASSES["x"],
    "Visit && on(x)": lambda f, e: e[0] == "Visit" and f.count("x"),
    "Dose && !on(z)": lambda f, e: e[0] == "Dose" and not f.count("z"),
}
TIMED_EVENTS = {
    "Dose && count(Dose, 2s) > 1": lambda f, e: e[0] == "Dose" and sum(a <= 2 for a in f.doses) > 1,
    "Visit && !(latest(Test, v, 4s) >= 2)": lambda f, e: (
        e[0] == "Visit" and not _at_least(f.latest(4), 2)
    ),
}
_STANDING, _EVENTS = STANDING | TIMED, EVENTS | TIMED_EVENTS


class Rule(NamedTuple):
    form: str
    condition: str | None = None
    do: str | None = None
    after: int = 0
    within: int | None = None
    """Also the period of `every`."""
    while_: str | None = None
    overdue: bool = True

    def keys(self):
        keys = {self.form: self.condition or f"{self.within}s", "do": self.do, "while": self.while_}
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

    def manifest(self, costs):
        lines = ['mode = "continuous"', "[classes]"]
        lines += [f"{name} = {list(members)}" for name, members in CLASSES.items()]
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

    def facts(self, past=0):
        tests = [(self.now + past - t, a["v"]) for name, a, t in self.history if name == "Test"]
        doses = [self.now + past - time for name, _, time in self.history if name == "Dose"]
        return Facts(frozenset(self.ends()), tuple(tests), tuple(doses))

    def owing(self):
        return frozenset(
            number
            for number, (rule, memory) in enumerate(zip(self.rules, self.memories, strict=False))
            if memory and _owes(rule, memory)
        )

    def after(self, activity, attributes):
        """The ward, the rules with a breach, and those that were stopped with a duty open."""
        event = (activity, attributes, self.now)
        ward = self._replace(history=(*self.history, event))
        return ward._moment(ward.facts(), event)

    def a_second_later(self):
        """Also the rules with a breach at the end of this second, and at the start of the next."""
        missed, memories = set(), list(self.memories)
        for number, (rule, memory) in enumerate(zip(self.rules, self.memories, strict=True)):
            if memory and rule.within in memory.waiting:
                missed.add(number)
                left = tuple(age for age in memory.waiting if age != rule.within)
                left += (0,) * (rule.form == "every" and not rule.overdue)
                memories[number] = memory._replace(waiting=left, overdue=rule.overdue)
        ward, late, forgone = self._replace(memories=tuple(memories))._moment(self.facts(0.5), None)
        aged = [
            m and m._replace(waiting=tuple({min(a + 1, r.within or r.after): 0 for a in m.waiting}))
            for r, m in zip(self.rules, ward.memories, strict=True)
        ]
        ward = ward._replace(now=self.now + 1, memories=tuple(aged))
        ward, early, more = ward._moment(ward.facts(), None)
        return ward, missed | late, early, forgone | more

    def key(self):
        """All that its future depends on."""
        facts = self.facts()
        tests = frozenset(each for each in facts.tests if each[0] <= 4)
        doses = tuple(age for age in facts.doses if age <= 2)[-2:]
        return frozenset(self.ends().items()), tests, facts.latest(), doses, self.memories

    def _moment(self, facts, event):
        memories, breached, forgone = [], set(), set()
        for number, rule in enumerate(self.rules):
            before = self.memories[number] if self.memories else None
            fresh = Memory(waiting=(0,) * (rule.form == "every"))
            after, is_breach = _judged(rule, before or fresh, facts, event)
            if rule.while_ and not _STANDING[rule.while_](facts):
                if before and _owes(rule, before) and (is_breach or _owes(rule, after)):
                    forgone.add(number)
                after, is_breach = None, False
            memories.append(after)
            breached.update([number] * is_breach)
        return self._replace(memories=tuple(memories)), breached, forgone


def _owes(rule, memory):
    if rule.form == "never":
        return memory.was_true
    return memory.overdue or (rule.form != "every" and bool(memory.waiting))


def _judged(rule, memory, facts, event):
    is_standing = rule.condition in _STANDING
    if is_standing:
        holds = bool(_STANDING[rule.condition](facts))
    else:
        holds = bool(event and rule.condition and _EVENTS[rule.condition](facts, event))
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


def endings(ward, activities, timed, limit=2_000):
    """The least sets of rules that a continuation leaves unmet. `None` if there are too many."""
    found, seen, pending = set(), {}, [(ward, frozenset())]
    counts = "count(on())" in str(ward.rules)  # then it may take several drugs that no class has
    for ward, failed in pending:
        found.add(failed | ward.owing())
        last = ward.facts().latest()
        events = [
            (name, {"drug": drug})
            for name in ("Start", "Stop")
            for drug in DRUGS + "efg"[: 1 + 2 * counts]
        ]
        events += [
            ("Visit", {}),
            ("Dose", {}),
            *[("Test", {"v": v}) for v in ((last,) if last else (1, 2))],
        ]
        steps = [ward.after(*each) for each in events if each[0] in activities]
        for after, *offended in steps + [ward.a_second_later()] * timed:
            unmet = failed.union(*offended)
            known = seen.setdefault(after.key(), [])
            if not any(each <= unmet for each in known):
                known.append(unmet)
                pending.append((after, unmet))
        if len(pending) > limit:
            return None
    return {each for each in found if not any(other < each for other in found)}
