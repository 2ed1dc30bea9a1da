"""The codes of a FHIR ValueSet, from a file that holds it or a Bundle of them, as JSON or XML."""

import io
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.spelling import suggestion
from spec_compiler.readers.sources import Sources
from spec_compiler.readers.text import decode, encoding_of
from spec_compiler.readers.xml import MAX_DEPTH, Element, top_level_elements

Codes = set[tuple[str, str]]
"""Each with its system."""

_EXPAND = "save its expansion from a terminology server ($expand)"
_XML_BUNDLE = re.compile(r"(?:\s|<\?.*?\?>|<!--.*?-->)*+<(?:\w+:)?Bundle\b", re.DOTALL)


def codes_in(path: Path, url: str | None, sources: Sources, named_at: Location) -> dict[str, str]:
    """Each as it is written, with its `display` if it has one. `url` picks one of several sets."""
    where = Location(str(path))
    sets = _sets_in(sources.read(path, named_at), where)
    if url is None and len(sets) > 1:
        raise SpecificationError(
            f"{path} holds {len(sets)} ValueSets; pick one with url, as in "
            f'url = "{_text(sets[0], "url")[:200]}"',
            named_at,
        )
    chosen = sets[0] if url is None else _named(url, sets, where, named_at)
    expander = _Expander(sets, where)
    if not (codes := expander.codes(chosen)):
        # An empty class would switch its rules off in silence.
        raise SpecificationError(f"{_name(chosen)} in {path} lists no codes", named_at)
    return {code: expander.displays.get((system, code), "") for system, code in sorted(codes)}


@lru_cache(maxsize=1)  # a manifest often takes many classes from one Bundle
def _sets_in(data: bytes, where: Location) -> list[Element]:
    text = data.decode(encoding_of(data), errors="replace").lstrip()
    if not text.strip():
        raise SpecificationError("the file is empty", where)
    if text.startswith("<"):
        root = Element("Bundle" if _XML_BUNDLE.match(text) else "ValueSet", {}, 1)
        root.children += top_level_elements(io.BytesIO(data), root.tag, where, SpecificationError)
    else:
        try:
            document = json.loads(decode(data, where))
        except json.JSONDecodeError as error:
            cause = f"malformed JSON: {error.msg}"
            raise SpecificationError(cause, where.at(error.lineno)) from None
        except (RecursionError, ValueError) as error:
            raise SpecificationError(f"malformed JSON: {error}", where) from None
        root = _as_element("file", document, where, 0)
    if not (sets := list(_sets_under(root))):
        raise SpecificationError("expected a FHIR ValueSet, or a Bundle that holds some", where)
    return sets


def _as_element(tag: str, value: Any, where: Location, depth: int) -> Element:
    """JSON in the shape that FHIR gives to XML. It has no lines."""
    if depth > MAX_DEPTH:
        raise SpecificationError(f"objects nest more than {MAX_DEPTH} deep", where)
    if not isinstance(value, dict):
        if isinstance(value, list) and depth:
            raise SpecificationError(f"{tag:.60} holds a list within a list", where)
        return Element(tag, {"value": value if isinstance(value, str) else json.dumps(value)}, 0)
    element = Element(str(value.get("resourceType", tag)), {}, 0)
    element.children += (
        _as_element(name, each, where, depth + 1)
        for name, given in value.items()
        for each in (given if isinstance(given, list) else [given])
        if each is not None
    )
    return replace(element, tag=tag, children=[element]) if "resourceType" in value else element


def _sets_under(element: Element) -> Iterator[Element]:
    if element.tag == "ValueSet":
        yield element
    elif element.tag in ("file", "Bundle", "entry", "resource"):
        for child in element.children:
            yield from _sets_under(child)


def _named(url: str, sets: list[Element], where: Location, named_at: Location) -> Element:
    """A canonical URL may end in `|version`."""
    address, _, version = url.strip().partition("|")
    found = [
        each
        for each in sets
        if _text(each, "url") == address and version in ("", _text(each, "version"))
    ]
    if not found:
        known = [_text(each, "url") + f"|{_text(each, 'version')}" * bool(version) for each in sets]
        hint = suggestion(url, known, likeness=0.9)
        raise SpecificationError(f"{where} has no ValueSet {url[:200]!r}{hint}", named_at)
    if len(found) > 1:
        raise SpecificationError(
            f"{where} has {len(found)} ValueSets {url[:200]!r}; keep one, or add |VERSION to url",
            named_at,
        )
    return found[0]


class _Expander:
    def __init__(self, sets: list[Element], where: Location) -> None:
        self.displays: dict[tuple[str, str], str] = {}
        self._sets = sets
        self._where = where
        self._done: dict[int, Codes] = {}
        self._open: list[Element] = []

    def codes(self, valueset: Element) -> Codes:
        if id(valueset) not in self._done:
            if any(each is valueset for each in self._open):
                raise self._error(f"includes {_name(valueset)}, and so itself", valueset)
            if len(self._open) > MAX_DEPTH:
                raise self._error(f"is more than {MAX_DEPTH} sets deep", valueset)
            self._open.append(valueset)
            expansions = [each for each in valueset.all("expansion") if each.all("contains")]
            self._done[id(valueset)] = (
                self._expanded(expansions[0]) if expansions else self._composed(valueset)
            )
            self._open.pop()
        return self._done[id(valueset)]

    def _expanded(self, expansion: Element) -> Codes:
        """Inactive codes stay, as old records still carry them."""
        entries = list(_nested(expansion))
        total = _text(expansion, "total")
        cut_short = any(
            re.search("valueset-(toocostly|unclosed)$", _text(each, "url"))
            and _text(each, "valueBoolean") == "true"
            for each in expansion.all("extension")
        )
        if (
            cut_short
            or _text(expansion, "offset").strip("0.")
            or _text(expansion, "next")
            or (total.isdecimal() and float(total) > len(entries))
        ):
            raise self._error("has only a part of its expansion; save all of it", expansion)
        return {
            self._code(_text(each, "system"), each)
            for each in entries
            if _text(each, "abstract") != "true" and (each.all("code") or not each.all("contains"))
        }

    def _composed(self, valueset: Element) -> Codes:
        codes: Codes = set()
        for compose in valueset.all("compose"):
            codes.update(*map(self._selected, compose.all("include")))
            for exclude in compose.all("exclude"):
                codes -= self._selected(exclude, among=codes)
        return codes

    def _selected(self, part: Element, among: Codes | None = None) -> Codes:
        """What one `include` or `exclude` means: all of its conditions hold."""
        system = _text(part, "system")
        if part.all("filter"):
            raise self._error(f"has a filter, which needs the code system; {_EXPAND}", part)
        named = [self._member(each) for each in part.all("valueSet")]
        if any(each != named[0] for each in named):
            raise self._error(
                f"names several sets in one {part.tag}, which FHIR defines both as their union "
                f"and as their intersection; give each its own {part.tag}, or {_EXPAND}",
                part,
            )
        if concepts := part.all("concept"):
            listed = {self._code(system, each) for each in concepts}
            return listed.intersection(*named)
        if named:
            return {each for each in named[0] if system in ("", each[0])}
        if among is None or not system:
            what = f"all of {system:.200}" if system else "nothing"
            raise self._error(f"has an {part.tag} of {what}, and no codes; {_EXPAND}", part)
        return {each for each in among if each[0] == system}

    def _member(self, link: Element) -> Codes:
        url = link.attributes.get("value", "").strip()
        local = [
            inner
            for valueset in self._open
            for holder in valueset.all("contained")
            for inner in holder.all("ValueSet")
            if f"#{_text(inner, 'id')}" == url
        ]
        at = self._where.at(link.line or None)
        member = local[-1] if local else _named(url, self._sets, self._where, at)
        if not (codes := self.codes(member)):
            raise self._error(f"names {_name(member)}, which lists no codes", link)
        return codes

    def _code(self, system: str, concept: Element) -> tuple[str, str]:
        if not (code := _text(concept, "code")):
            raise self._error(f"has a {concept.tag} without a code", concept)
        if display := _text(concept, "display"):
            self.displays.setdefault((system, code), display)
        return system, code

    def _error(self, cause: str, at: Element) -> SpecificationError:
        return SpecificationError(
            f"{_name(self._open[-1])} {cause}", self._where.at(at.line or None)
        )


def _nested(parent: Element) -> Iterable[Element]:
    for each in parent.all("contains"):
        yield each
        yield from _nested(each)


def _text(parent: Element, name: str) -> str:
    found = [each.attributes.get("value", "") for each in parent.all(name)]
    return (found[0] if found else parent.attributes.get(name, "")).strip()


def _name(valueset: Element) -> str:
    name = _text(valueset, "url") or _text(valueset, "id")
    return f"the ValueSet {name[:200]!r}" if name else "the ValueSet"
