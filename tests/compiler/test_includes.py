"""A manifest may be spread over several files."""

import shutil
from pathlib import Path

import pytest

from spec_compiler import SpecificationError, load
from spec_compiler.internal import compile_file
from tests.cases import accepts, manifest
from worker.cli.spec import write_files

CODE = '[[fhir.code]]\nresource = "Procedure"\nsystem = "s"\ncode = "{0}"\nactivity = "{0}"\n'


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Writes the files, and returns the path of the first."""
    monkeypatch.chdir(tmp_path)

    def write_all(contents):
        for name, text in contents.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_text(text)
        return Path(next(iter(contents)))

    return write_all


HOSPITAL = {
    "h/spec.toml": manifest({"include": ["g/a.toml", "g/b.toml"]}, M="Absence[m]"),
    "h/g/a.toml": manifest({"name": "a", "include": ["../common.toml"]}, A={"file": "a.decl"}),
    "h/g/a.decl": "Response[a, b]",
    "h/g/b.toml": manifest({"name": "b", "include": ["./../common.toml"]}, B="Absence[x]"),
    "h/common.toml": manifest(C="Absence[c]"),
}


def test_the_files_make_the_specification_that_one_file_would(files):
    monitor = load(files(HOSPITAL))
    whole = manifest(C="Absence[c]", A={"file": "g/a.decl"}, B="Absence[x]", M="Absence[m]")
    assert monitor.fingerprint == load(files({"h/whole.toml": whole})).fingerprint
    assert (monitor.name, list(monitor.costs)) == ("spec", ["C", "A", "B", "M"])
    assert [accepts(monitor, trace) for trace in ("ab", "a", "c")] == [True, False, False]


def test_what_is_stored_needs_no_disk_and_can_be_written_out(files):
    kept = {}
    behaviour = compile_file(files(HOSPITAL), kept).behaviour
    shutil.rmtree("h")
    assert compile_file(Path("h/spec.toml"), kept).behaviour == behaviour
    assert compile_file(write_files(kept, Path("out"))["h/spec.toml"]).behaviour == behaviour


def test_lists_and_tables_are_joined(files):
    def part(name, **top):
        top |= {"observed": [f"{name}1"], "unplanned": [name], "timezone": "Europe/Rome"}
        rule = manifest(top, **{name: f"Absence[{name}] |A.{name}1 > 1"})
        return f'{rule}\n[aliases.activities]\n{name}2 = "{name}"\nboth = "a"\n' + CODE.format(name)

    main = files({"s.toml": part("a", include=["b.toml"]), "b.toml": part("b")})
    joined = compile_file(main).specification
    assert (joined.observed, joined.unplanned) == ({"a1", "b1"}, {"a", "b"})
    assert joined.activity_aliases == {"a2": "a", "b2": "b", "both": "a"}
    assert {code for _, _, code in joined.fhir.rules} == {"a", "b"}


MAIN = (
    manifest({"include": ["g/b.toml"], "unplanned": ["a"]}, A="Response[a, b]")
    + '\n[aliases.activities]\nx = "a"\n'
    + CODE.format("a")
)


@pytest.mark.parametrize(
    ("included", "where", "cause"),
    [
        ('\ninclude = ["../s.toml"]', "g/b.toml:2", "each other: s.toml -> g/b.toml -> s.toml"),
        ('include = ["b.toml"]', "g/b.toml:1", "each other: g/b.toml -> g/b.toml"),
        ('\ninclude = ["gone.toml"]', "g/b.toml:2", "cannot read g/gone.toml"),
        ("# to do", "s.toml:1", "g/b.toml is empty"),
        ('include = ["*.toml"]', "g/b.toml:1", "name each file"),
        ('include = ["a.pnml"]', "g/b.toml:1", "the file of a [[component]]"),
        ("\n\nnmae = 1", "g/b.toml:3", "unknown key 'nmae'"),
        ("\nname = ", "g/b.toml:2", "malformed TOML"),
        ('\nends_on = "a"', "g/b.toml:2", "must be the same in s.toml"),
        ('\n[aliases.activities]\ny = "z"', "g/b.toml:3", "no component uses 'z'"),
        ('[aliases]\nactivities = {x = "b"}', "s.toml:8", "'x' is already given at g/b.toml:2"),
        (CODE.format("a"), "s.toml:12", "mapped twice"),
        (manifest(A="Absence[a]"), "s.toml:3", "already taken at g/b.toml:1"),
        (manifest(B="Absense[a]"), "g/b.toml:4", "unknown template"),
        (manifest(B={"include": ["c.toml"]}), "g/b.toml:4", "above the first [[component]]"),
    ],
)
def test_an_error_names_the_file_that_has_it(files, included, where, cause):
    with pytest.raises(SpecificationError) as caught:
        load(files({"s.toml": MAIN, "g/b.toml": included}))
    assert str(caught.value.where) == where
    assert cause in caught.value.cause


def test_a_long_chain_is_refused_rather_than_overflowing(files):
    chain = {f"{n}.toml": f'include = ["{n + 1}.toml"]' for n in range(60)}
    with pytest.raises(SpecificationError, match="more than 50 deep"):
        load(files(chain))


def test_an_unused_unplanned_name_is_noted_in_the_file_that_has_it(files):
    monitor = load(files({"s.toml": MAIN, "g/b.toml": '\n\n\nunplanned = ["z"]'}))
    assert monitor.notes == ("g/b.toml:4: no component uses 'z', which is in `unplanned`",)
