"""Write the command reference and the Python API reference from the code.

python tools/reference.py

It takes the commands' help, and the public names' signatures and docstrings.
tests/test_docs.py fails while the committed pages differ from what this writes.
"""

import ast
import functools
import inspect
import re
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import fstasr
from fstasr import passes
from fstasr.cli.main import app

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
NOTICE = "<!-- Written by tools/reference.py. Edit the code, then run it again. -->"
SPECIAL_METHODS = ("__call__",)
# Objects of the other classes come from functions; their constructors take internal records.
CONSTRUCTED = ("Aligner", "Decoder", "Recognizer")


def prose(text: str) -> str:
    """One line of Markdown, in which `<unk>` and `[a]` show as they are written."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    parts[::2] = [re.sub(r"([*\[\]])", r"\\\1", p).replace("<", "&lt;") for p in parts[::2]]
    return link_pages("".join(parts))


def link_pages(text: str) -> str:
    """Turn each mention of a page of the manual into a link."""

    def link(match: re.Match[str]) -> str:
        exists = (FOLDER.parent / match[1]).exists()
        return f"[{match[1]}](../{match[1]})" if exists else match[0]

    return re.sub(r"\bdocs/([\w/-]+\.md)", link, text)


def commands(command: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Each command that does work, with the words that name it."""
    if not hasattr(command, "commands"):
        yield " ".join(path), command
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, (*path, name))


def options(command: Any) -> Iterator[tuple[str, str]]:
    """Each parameter as it is typed, and its help."""
    context = typer.Context(command)
    for name, text in filter(None, (each.get_help_record(context) for each in command.params)):
        name = re.sub(r"<list\[\w+\]>| range(?=>)", "", name).strip()
        yield name, prose(re.sub(r"default: \((.*)\)(?=[;\]])", r"default: \1", text))


def row(name: str, text: str) -> str:
    # Renderers disagree on an escaped bar inside code, so choices get commas.
    return f"| `{name.replace('|', ', ')}` | {text.replace('|', '&#124;')} |"


def link_command(name: str) -> str:
    return f"[{name}](#fstasr-{name.replace(' ', '-')})"


def description(command: Any) -> str:
    text = " ".join(f"{command.help} {command.epilog or ''}".replace("\b", "").split())
    text, _, examples = re.sub(r"\bExamples:", "Example:", text).partition("Example: ")
    return prose(text) + "".join(f"<br>`{line}`" for line in re.split(r" (?=fstasr )", examples))


def command_page() -> str:
    found = dict(commands(typer.main.get_command(app)))
    blocks = [
        f"# Commands\n{NOTICE}",
        "`fstasr COMMAND --help` prints the same. The exit status is 0 when all is done, 1 for bad"
        " input or a failed item, and 2 for bad usage. Progress and warnings go to stderr.",
        ", ".join(map(link_command, found)),
    ]
    first_use: dict[tuple[str, str], str] = {}
    for name, command in found.items():
        rows, shared = [], {}
        for option in options(command):
            first = first_use.setdefault(option, name)
            if first == name:
                rows.append(row(*option))
            else:
                flag = re.search(r"--[\w-]+", option[0]) or re.search(r"\S+", option[0])
                shared.setdefault(first, []).append(f"`{flag[0]}`")
        others = "".join(
            f"<br>As in {link_command(first)}: {', '.join(flags)}."
            for first, flags in shared.items()
        )
        blocks += [f"## fstasr {name}", description(command) + others]
        if rows:
            blocks.append("\n".join(["| argument | meaning |", "|---|---|", *rows]))
    return "\n\n".join(blocks) + "\n"


@functools.cache
def definition(thing: Any) -> Any:
    """Its syntax tree. Annotations as written are short, and the same in every Python."""
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def unquoted(annotation: ast.expr) -> str:
    is_text = isinstance(annotation, ast.Constant) and isinstance(annotation.value, str)
    return annotation.value if is_text else ast.unparse(annotation)


def signature(function: Any) -> str:
    """With the defaults' values, as the names of private constants would tell a reader nothing."""
    tree = definition(inspect.unwrap(function))
    arguments = [node for node in ast.walk(tree.args) if isinstance(node, ast.arg)]
    types = {node.arg: unquoted(node.annotation) for node in arguments if node.annotation}
    shown, starred = [], False
    for name, parameter in inspect.signature(function).parameters.items():
        if name in ("self", "cls"):
            continue
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        if parameter.kind == parameter.KEYWORD_ONLY and not starred:
            shown.append("*")
        starred = starred or stars == "*" or parameter.kind == parameter.KEYWORD_ONLY
        text = stars + name + (f": {types[name]}" if name in types else "")
        if parameter.default is not parameter.empty:
            value = repr(parameter.default)
            text += f" = {'...' if ' at 0x' in value or len(value) > 40 else value}"
        shown.append(text)
    returns = f" -> {unquoted(tree.returns)}" if tree.returns and tree.name != "__init__" else ""
    return f"({', '.join(shown)}){returns}"


def own_bases(cls: type) -> list[type]:
    return [base for base in reversed(cls.__mro__) if base.__module__.startswith("fstasr.")]


def fields(cls: type) -> Iterator[tuple[str, str]]:
    """Each annotated attribute, with the string below it or the comment beside it."""
    for base in own_bases(cls):
        body, lines = definition(base).body, inspect.getsource(base).splitlines()
        for node, after in zip(body, [*body[1:], None], strict=True):
            if isinstance(node, ast.AnnAssign) and not node.target.id.startswith("_"):
                has_doc = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
                comment = lines[node.end_lineno - 1].partition("  # ")[2]
                doc = after.value.value if has_doc else comment
                yield f"{node.target.id}: {unquoted(node.annotation)}", doc


def members(cls: type) -> Iterator[tuple[str, str]]:
    found = {name: member for base in own_bases(cls) for name, member in vars(base).items()}
    for name, member in found.items():
        if name.startswith("_") and name not in SPECIAL_METHODS:
            continue
        if isinstance(member, property | functools.cached_property):
            getter = member.fget if isinstance(member, property) else member.func
            returns = definition(inspect.unwrap(getter)).returns
            doc = inspect.getdoc(getattr(cls, name))
            yield (f"{name}: {unquoted(returns)}" if returns else name), doc or ""
        elif isinstance(member, classmethod | staticmethod):
            function = member.__func__
            yield f"{cls.__name__}.{name}{signature(function)}", inspect.getdoc(function) or ""
        elif inspect.isfunction(member) and member.__module__.startswith("fstasr."):
            yield name + signature(member), inspect.getdoc(getattr(cls, name)) or ""


def item(head: str, doc: str) -> str:
    return f"- `{head}`" + (f"<br>{prose(doc)}" if doc else "")


def class_blocks(name: str, cls: type) -> list[str]:
    blocks = [f"### {name}"]
    call, docs = "", [ast.get_docstring(definition(cls))]
    if name in CONSTRUCTED:
        call, docs = f"`{name}{signature(cls.__init__)}`<br>", [*docs, cls.__init__.__doc__]
    blocks.append(call + " ".join(prose(doc) for doc in docs if doc))
    # A subclass's attribute takes the place of its base's.
    listed = {re.split("[:(]", each[0])[0]: each for each in [*fields(cls), *members(cls)]}.values()
    bare = [f"`{head}`" for head, doc in listed if not doc]
    items = [f"- {', '.join(bare)}"] if bare else []
    blocks.append("\n".join(items + [item(head, doc) for head, doc in listed if doc]))
    return [block for block in blocks if block]


def api_page() -> str:
    blocks = [
        f"# Python API\n{NOTICE}",
        "The public API is what `import fstasr` and `from fstasr import passes` offer; the"
        " subpackages may change. Bad input raises `FstasrError`, warnings are `FstasrWarning`, and"
        " progress goes to the logger `fstasr`. Threads may share a recognizer, a decoder or an"
        " aligner.",
    ]
    for module, prefix in (fstasr, ""), (passes, "passes."):
        public = {prefix + name: getattr(module, name) for name in sorted(module.__all__)}
        functions = [
            item(name + signature(thing), inspect.getdoc(thing) or "")
            for name, thing in public.items()
            if inspect.isfunction(thing)
        ]
        blocks += [f"## Functions of {module.__name__}", "\n".join(functions)]
        blocks.append(f"## Classes of {module.__name__}")
        for name, thing in public.items():
            if inspect.isclass(thing):
                blocks += class_blocks(name, thing)
    return "\n\n".join(blocks) + "\n"


PAGES = {FOLDER / "commands.md": command_page, FOLDER / "python-api.md": api_page}

if __name__ == "__main__":
    for path, write in PAGES.items():
        path.write_text(write(), encoding="utf-8")
        print(path, file=sys.stderr)
