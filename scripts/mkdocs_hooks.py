"""Generates the pages of the site that are not files under docs/. mkdocs.yml names this module as its hooks.

- The README and its neighbours become pages, if the navigation lists them.
- A file of the repository that a page links to, such as an example, becomes a page that shows it.
- `reference/MODULE.md` in the navigation becomes the docstrings of that module's `__all__`.

So the pages are written with links that work in the repository, and nothing is copied by hand.
"""

import inspect
import posixpath
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel

import rationalkernels

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?P<target>[^):#]+)(?=[#)])", re.DOTALL)
CODE = re.compile(r"`[^`]*`")
TABLE_ROW = re.compile(r"^\|.*", re.MULTILINE)
METHOD_NAME = re.compile(r"[`.](\w+)(?=[`(])")


class RuntimeDocstrings(griffe.Extension):
    """Gives a method that is declared under TYPE_CHECKING the docstring that it has at run time."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if not func.runtime and func.parent and func.parent.is_class:
            method = getattr(griffe.dynamic_import(func.parent.path), func.name, None)
            if method and method.__doc__:
                func.docstring = griffe.Docstring(method.__doc__, parent=func)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    sources = [DOCS / file.src_uri for file in files.documentation_pages()]
    for uri in _listed(config.nav):
        if uri.startswith("reference/"):
            files.append(File.generated(config, uri, content=_reference(Path(uri).stem)))
        elif (ROOT / uri).is_file():
            files.append(File.generated(config, uri, content=""))
            sources.append(ROOT / uri)
    for source in sources:  # The list grows by the files that the pages link to.
        text, targets = _with_site_links(_markdown(source), source)
        if _uri(source) not in files.src_uris:
            files.append(
                File.generated(config, _uri(source), content="", inclusion=InclusionLevel.NOT_IN_NAV)
            )
        files.src_uris[_uri(source)].content_string = text
        sources += sorted(path for path in targets - set(sources) if not path.is_relative_to(DOCS))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In a table, GitHub needs a backslash before a `|` in code, and MkDocs would show it."""
    return TABLE_ROW.sub(lambda row: CODE.sub(lambda code: code[0].replace("\\|", "|"), row[0]), markdown)


def _listed(nav: Any) -> Iterator[str]:
    """The pages in the navigation."""
    if isinstance(nav, str):
        yield nav
        return
    for entry in nav.values() if isinstance(nav, dict) else nav:
        yield from _listed(entry)


def _uri(path: Path) -> str:
    """Where a file of the repository is in the site."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    name = path.relative_to(ROOT).as_posix()
    return name if path.suffix == ".md" else f"source/{name}.md"


def _markdown(path: Path) -> str:
    """A page's own text, a folder's Python files as a list, or any other file as a block of code."""
    title = f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        return title + "".join(f"- [`{file.name}`]({file.name})\n" for file in sorted(path.glob("[!_]*.py")))
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return text
    return f"{title}````{path.suffix[1:] or 'text'}\n{text}\n````\n"


def _with_site_links(text: str, source: Path) -> tuple[str, set[Path]]:
    """The text with its links rewritten for the site, and their targets. Broken ones stay, for MkDocs to report."""
    folder = source if source.is_dir() else source.parent
    targets = set()

    def rewrite(match: re.Match[str]) -> str:
        if not match["target"]:
            return match[0]
        path = (folder / match["target"]).resolve()
        if not path.exists() or not path.is_relative_to(ROOT):
            return match[0]
        targets.add(path)
        return "](" + posixpath.relpath(_uri(path), posixpath.dirname(_uri(source)) or ".")

    return CODE_OR_LINK.sub(rewrite, text), targets


def _reference(module_name: str) -> str:
    """A page of instructions to mkdocstrings. A class shows only the members that docs/api.md names."""
    module = import_module(module_name)
    public = {"__call__", *METHOD_NAME.findall((DOCS / "api.md").read_text(encoding="utf-8"))}
    lines = [f"# `{module_name}`", "", "[The Python reference](../api.md) lists what is public.", ""]
    for name in sorted(module.__all__, key=str.lower):
        thing = getattr(module, name)
        if not (inspect.isclass(thing) or inspect.isfunction(thing)):
            continue
        if module is not rationalkernels and getattr(rationalkernels, name, None) is thing:
            continue  # It is on the page of the top-level package.
        members = [member for member in _own_members(thing) if member in public]
        options = {"members": members, "inherited_members": members}
        lines += [f"::: {thing.__module__}.{name}", f"    options: {options}", ""]
    return "\n".join(lines)


def _own_members(thing: Any) -> list[str]:
    """The methods and properties that a class has from this package, and not from scikit-learn or Python."""
    names = {
        name
        for base in getattr(thing, "__mro__", ())
        if base.__module__.startswith("rationalkernels")
        for name, member in vars(base).items()
        if hasattr(member, "__get__")
    }
    return sorted(names)
