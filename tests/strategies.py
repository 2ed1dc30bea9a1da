"""Random formulas, nets, specifications and traces, in the oracles' terms."""

from functools import cache

from hypothesis import strategies as st

from tests.oracles import declare, ltl
from tests.oracles.nets import Net, Transition
from tests.oracles.specifications import Component, Rule, Specification
from tests.oracles.tables import VERDICTS

ACTIVITIES = "abcde"

names = st.sampled_from(ACTIVITIES)
activities = st.tuples(st.just("activity"), names)


@cache
def comparisons(x="x", y="y"):
    return st.sampled_from(
        [("test", x, operator, constant) for operator in ltl.COMPARE for constant in (1, 3)]
        + [("test", y, operator, constant) for operator in ("==", "!=") for constant in "pq"]
    )


def _compound(atoms, unary, binary, leaves):
    return st.recursive(
        atoms,
        lambda inner: (
            st.tuples(st.sampled_from(unary), inner)
            | st.tuples(st.sampled_from(binary), inner, inner)
        ),
        max_leaves=leaves,
    )


def formulas(extra_atoms=(), leaves=5):
    atoms = st.one_of(
        activities,
        activities,
        st.tuples(st.just("&&"), activities, comparisons()),
        comparisons() | st.just(("true",)),
        *extra_atoms,
    )
    binary = ["&&", "||", "->", "<->", "U", "W", "R"]
    return _compound(atoms, ["!", "X", "WX", "F", "G"], binary, leaves)


@cache  # Hypothesis takes far longer to check a new strategy than to draw from it
def _guards(writes):
    tests = comparisons("x'" if "x" in writes else "x", "y'" if "y" in writes else "y")
    guards = _compound(tests | tests | comparisons(), ["!"], ["&&", "||"], 3)
    return st.just(("true",)) | st.just(("true",)) | guards


@cache
def _watching(name):
    verdicts = st.tuples(st.just("verdict"), st.sampled_from(VERDICTS), st.just(name))
    return formulas([verdicts] * 3, leaves=3)


@st.composite
def transitions(draw, takes, gives, labels):
    writes = draw(st.sampled_from([(), (), ("x",), ("y",), ("x", "y")]))
    guard = draw(_guards(writes))
    return Transition(draw(st.sampled_from([*labels, None])), takes, gives, guard, writes)


@st.composite
def nets(draw, labels=ACTIVITIES):
    """A chain from start to end with other transitions across it. All keep the token count."""
    length, tokens = draw(st.integers(1, 3)), draw(st.sampled_from([1, 1, 1, 2]))
    places = st.integers(0, length)
    arcs = [((place,), (place + 1,)) for place in range(length)]
    for _ in range(draw(st.integers(0, 3))):
        side = st.tuples(*[places] * draw(st.integers(1, tokens)))
        arcs.append((draw(side), draw(side)))
    chosen = tuple(draw(transitions(takes, gives, labels)) for takes, gives in arcs)
    return Net(chosen, (0,) * tokens, (length,) * tokens)


@st.composite
def rules(draw, templates=tuple(declare.AS_LTL), names=names):
    template = draw(st.sampled_from(templates))
    argument = st.tuples(names, st.none() | st.none() | comparisons())
    return Rule(template, tuple(draw(argument) for _ in range(1 + (template in declare.BINARY))))


conditions = activities | activities | st.tuples(st.just("&&"), activities, comparisons())
costs = st.sampled_from([0, 1, 1, 2, 3, 5])
_MODELS = (nets(), st.lists(rules(), min_size=1, max_size=3), formulas(leaves=3))


@st.composite
def specifications(draw):
    """A bit of everything, on so few activities that it all interacts."""
    components = []
    for number in range(draw(st.integers(1, 5))):
        models = list(_MODELS)
        if components:
            models.append(_watching(draw(st.sampled_from(components)).name))
        starts_on = draw(st.one_of(st.none(), st.none(), conditions, conditions | comparisons()))
        components.append(Component(f"C{number}", draw(costs), draw(st.one_of(models)), starts_on))
    return Specification(components, draw(st.one_of(st.none(), st.none(), conditions)))


@st.composite
def wards(draw):
    """Guidelines with activities of their own, and rules between them: many options and ties."""
    groups = ["ab", "cd", "ef", "gh"][: draw(st.integers(2, 4))]
    components = []
    for labels in groups:
        model = draw(
            nets(labels) | st.lists(rules(NEEDS, st.sampled_from(labels)), min_size=1, max_size=2)
        )
        starts_on = draw(st.none() | st.none() | st.just(("activity", labels[0])))
        components.append(Component(f"G{labels}", draw(costs), model, starts_on))
    for number in range(draw(st.integers(1, 4))):
        rule = draw(rules(LINKS, st.sampled_from("".join(groups))))
        components.append(Component(f"R{number}", draw(costs), [rule]))
    return Specification(components)


NEEDS = ("Existence", "Choice", "Exclusive Choice")
LINKS = ("Not Co-Existence",) * 3 + ("Not Succession", "Response", "Precedence", "Absence")

attributes = st.fixed_dictionaries(
    {}, optional={"x": st.sampled_from([-2, 1, 1.5, 3, 7]), "y": st.sampled_from("pqr")}
)


def traces(names=ACTIVITIES + "z", longest=7):
    return st.lists(st.tuples(st.sampled_from(names), attributes), max_size=longest)
