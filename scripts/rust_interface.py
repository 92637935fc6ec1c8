"""Turns rustdoc's JSON into one line for each thing that a crate promises its users.

A line changes only with what users can see. So it has public paths, no parameter names, no `Self`,
and its bounds in order in one `where` clause.

The `public-api` crate does much the same, but each of its releases reads one version of the format,
which changes with most releases of Rust. This reads only the fields that it needs.
"""

from collections.abc import Iterable, Iterator
from typing import Any

Json = Any

STANDARD_CRATES: set[str] = {"core", "alloc", "std"}
AUTO_TRAITS: set[str] = {"Send", "Sync", "Unpin", "UnwindSafe", "RefUnwindSafe"}
# Derives implement these, but stable code cannot name them.
UNSTABLE_TRAITS: set[str] = {"StructuralPartialEq", "TrivialClone"}


def variant(value: Json) -> tuple[str, Json]:
    """The tag and contents of one of rustdoc's enums."""
    return (value, None) if isinstance(value, str) else next(iter(value.items()))


def angled(parts: Iterable[str]) -> str:
    text: str = ", ".join(parts)
    return f"<{text}>" if text else ""


class Crate:
    def __init__(self, document: Json, listed: set[str]) -> None:
        """An item with several paths goes by the one it has in `listed`, or else the shortest."""
        self.items: dict[int, Json] = {int(key): item for key, item in document["index"].items()}
        self.origins: dict[int, Json] = {int(key): path for key, path in document["paths"].items()}
        self.paths: dict[int, list[str]] = {}
        self.self_type: str = "Self"
        root: Json = self.items[document["root"]]
        self.name: str = root["name"]
        self.export(root["id"], self.name)
        usual: set[str] = {line.split(": ")[0] for line in listed if ": same as " not in line}
        for paths in self.paths.values():
            paths.sort(key=lambda path: (path not in usual, path.count("::"), path))

    def promises(self) -> set[str]:
        lines: set[str] = set()
        for key, (path, *aliases) in self.paths.items():
            lines.update(f"{alias}: same as {path}" for alias in aliases)
            if key in self.items:
                lines.update(self.describe(self.items[key], path))
            else:
                lines.add(f"{path}: use {self.foreign_path(key)}")
        return lines

    # Paths

    def export(self, key: int, path: str) -> None:
        self.paths.setdefault(key, []).append(path)
        if key in self.items and "module" in self.items[key]["inner"]:
            self.export_members(self.items[key], path)

    def export_members(self, parent: Json, path: str) -> None:
        _, contents = variant(parent["inner"])
        for key in contents.get("items", contents.get("variants")):
            match self.items[key]["inner"]:
                case {"use": {"is_glob": True, "id": source}}:
                    self.export_members(self.items[source], path)
                case {"use": {"name": name, "id": source}}:
                    self.export(source, f"{path}::{name}")
                case _:
                    self.export(key, f"{path}::{self.items[key]['name']}")

    def foreign_path(self, key: int) -> str:
        """Leaves out the inner modules, which are private and move between releases."""
        crate, *modules, name = self.origins[key]["path"]
        return "::".join(["std", *modules[:1], name] if crate in STANDARD_CRATES else [crate, name])

    def path(self, path: Json) -> str:
        key: int = path["id"]
        if key in self.paths:
            name: str = self.paths[key][0]
        elif key in self.origins and self.origins[key]["crate_id"] != 0:
            name = self.foreign_path(key)
        else:
            # Users meet it in a signature, but cannot name it.
            name = f"{self.name}::_::{path['path'].split('::')[-1]}"
        return name + self.arguments(path["args"])

    # Types

    def type(self, node: Json) -> str:
        match variant(node):
            case "resolved_path", path:
                return self.path(path)
            case "generic", "Self":
                return self.self_type
            case "primitive", "never":
                return "!"
            case "generic" | "primitive" | "lifetime", name:
                return name
            case "type", inner:
                return self.type(inner)
            case "const" | "constant", constant:
                return constant["expr"]
            case "tuple", members:
                return f"({', '.join(map(self.type, members))}{',' * (len(members) == 1)})"
            case "slice", element:
                return f"[{self.type(element)}]"
            case "array", array:
                return f"[{self.type(array['type'])}; {array['len']}]"
            case "raw_pointer", pointer:
                return (
                    f"*{'mut' if pointer['is_mutable'] else 'const'} {self.type(pointer['type'])}"
                )
            case "borrowed_ref", borrow:
                lifetime: str = (
                    "" if borrow["lifetime"] in (None, "'_") else f"{borrow['lifetime']} "
                )
                return f"&{lifetime}{'mut ' * borrow['is_mutable']}{self.type(borrow['type'])}"
            case "impl_trait", bounds:
                return f"impl {self.bounds(bounds)}"
            case "dyn_trait", {"traits": traits, "lifetime": lifetime}:
                names = sorted(self.binder(each) + self.path(each["trait"]) for each in traits)
                return f"dyn {' + '.join(names + [lifetime] * bool(lifetime))}"
            case "function_pointer", pointer:
                head: str = self.binder(pointer) + self.keywords(pointer)
                return f"{head}fn{self.signature(pointer['sig'])}"
            case "qualified_path", path:
                owner: str = self.type(path["self_type"])
                return f"<{owner}>::{path['name']}{self.arguments(path['args'])}"
        raise ValueError(f"unknown type: {node}")

    def arguments(self, node: Json) -> str:
        match node:
            case None:
                return ""
            case {"parenthesized": {"inputs": inputs, "output": output}}:
                return self.call(map(self.type, inputs), output)
        contents: Json = node["angle_bracketed"]
        return angled(
            [*map(self.type, contents["args"]), *map(self.constraint, contents["constraints"])]
        )

    def constraint(self, node: Json) -> str:
        kind, value = variant(node["binding"])
        return node["name"] + (
            f" = {self.type(value)}" if kind == "equality" else f": {self.bounds(value)}"
        )

    def call(self, inputs: Iterable[str], output: Json) -> str:
        returns: bool = output not in (None, {"tuple": []})
        return f"({', '.join(inputs)})" + (f" -> {self.type(output)}" if returns else "")

    def signature(self, node: Json) -> str:
        inputs = (
            ("self: " if name == "self" else "") + self.type(type) for name, type in node["inputs"]
        )
        return self.call(inputs, node["output"])

    def keywords(self, function: Json) -> str:
        header: Json = function["header"]
        words: str = "".join(
            f"{word} " for word in ("const", "async", "unsafe") if header[f"is_{word}"]
        )
        abi, _ = variant(header["abi"])
        return words if abi == "Rust" else f'{words}extern "{abi}" '

    # Generics

    def binder(self, node: Json) -> str:
        lifetimes: str = angled(parameter["name"] for parameter in node["generic_params"])
        return f"for{lifetimes} " if lifetimes else ""

    def bound(self, node: Json) -> str:
        match variant(node):
            case "trait_bound", bound:
                return (
                    self.binder(bound)
                    + "?" * (bound["modifier"] == "maybe")
                    + self.path(bound["trait"])
                )
            case "outlives", lifetime:
                return lifetime
            case "use", captures:
                return f"use<{', '.join(variant(capture)[1] for capture in captures)}>"
        raise ValueError(f"unknown bound: {node}")

    def bounds(self, nodes: list[Json]) -> str:
        return " + ".join(sorted(map(self.bound, nodes)))

    def parameters(self, generics: Json) -> str:
        names: list[str] = []
        for parameter in generics["params"]:
            match variant(parameter["kind"]):
                case "type", {"is_synthetic": True}:
                    pass
                case "type", {"default": default} if default:
                    names.append(f"{parameter['name']} = {self.type(default)}")
                case "const", {"type": type, "default": default}:
                    value: str = f" = {default}" if default else ""
                    names.append(f"const {parameter['name']}: {self.type(type)}{value}")
                case _:
                    names.append(parameter["name"])
        return angled(names)

    def conditions(self, generics: Json) -> Iterator[tuple[str, str]]:
        """Each bound with what it is on, wherever it was written."""
        for parameter in generics["params"]:
            _, kind = variant(parameter["kind"])
            if not kind.get("is_synthetic"):
                bounds = [*kind.get("outlives", []), *map(self.bound, kind.get("bounds", []))]
                yield from ((parameter["name"], bound) for bound in bounds)
        for predicate in generics["where_predicates"]:
            match variant(predicate):
                case "bound_predicate", node:
                    subject: str = self.binder(node) + self.type(node["type"])
                    yield from ((subject, self.bound(bound)) for bound in node["bounds"])
                case "lifetime_predicate", node:
                    yield from ((node["lifetime"], bound) for bound in node["outlives"])
                case _:
                    raise ValueError(f"unknown predicate: {predicate}")

    def where(self, *scopes: Json) -> str:
        subjects: dict[str, list[str]] = {}
        for subject, bound in sorted({pair for scope in scopes for pair in self.conditions(scope)}):
            subjects.setdefault(subject, []).append(bound)
        clauses: str = ", ".join(
            f"{subject}: {' + '.join(bounds)}" for subject, bounds in subjects.items()
        )
        return f" where {clauses}" if clauses else ""

    # Items

    def describe(self, item: Json, path: str) -> Iterator[str]:
        self.self_type = "Self"
        kind, contents = variant(item["inner"])
        yield f"{path}: {self.declaration(item)}"
        if kind == "trait":
            for member in (self.items[key] for key in contents["items"]):
                yield f"{path}::{member['name']}: {self.declaration(member)}"
        if kind == "enum":
            for member in (self.items[key] for key in contents["variants"]):
                yield f"{path}::{member['name']}: {self.declaration(member)}"
                yield from self.fields(member, f"{path}::{member['name']}")
        if kind == "struct":
            yield from self.fields(item, path)
        if kind in ("struct", "enum", "trait"):
            for key in contents["implementations" if kind == "trait" else "impls"]:
                yield from self.implementation(self.items[key]["inner"]["impl"], path)

    def declaration(self, item: Json, *outer: Json) -> str:
        """`outer` is the generics of the `impl` around it, if there is one."""
        kind, contents = variant(item["inner"])
        if kind in ("module", "macro"):
            return kind
        if kind == "variant":
            return f"variant{self.shape(item)}"
        if kind in ("constant", "assoc_const", "static"):
            return f"{'static' if kind == 'static' else 'const'} {self.type(contents['type'])}"
        parameters: str = self.parameters(contents["generics"])
        where: str = self.where(contents["generics"], *outer)
        match kind:
            case "function":
                signature: str = self.signature(contents["sig"])
                return f"{self.keywords(contents)}fn{parameters}{signature}{where}"
            case "struct" | "enum":
                return f"{kind}{parameters}{self.shape(item)}{where}"
            case "type_alias" | "assoc_type":
                bounds: str = (
                    f": {self.bounds(contents['bounds'])}" if contents.get("bounds") else ""
                )
                value: str = f" = {self.type(contents['type'])}" if contents["type"] else ""
                return f"type{parameters}{bounds}{value}{where}"
            case "trait":
                # One more member without a default would break every implementation.
                members = (self.items[key] for key in contents["items"])
                required = sorted(each["name"] for each in members if not has_default(each))
                bounds = f": {self.bounds(contents['bounds'])}" if contents["bounds"] else ""
                dyn: str = " [dyn]" * contents["is_dyn_compatible"]
                head: str = f"{'unsafe ' * contents['is_unsafe']}trait{parameters}{bounds}"
                return f"{head} {{ {', '.join(required)} }}{where}{dyn}"
        raise ValueError(f"unknown kind of item: {kind}")

    def members(self, item: Json) -> tuple[list[Json], bool]:
        """The public variants or fields, and whether they are all that there is."""
        _, contents = variant(item["inner"])
        if "variants" in contents:
            keys, stripped = contents["variants"], contents["has_stripped_variants"]
        else:
            match variant(contents["kind"]):
                case _, {"fields": keys, "has_stripped_fields": stripped}:
                    pass
                case _, fields:
                    keys, stripped = (
                        [key for key in fields or [] if key is not None],
                        None in (fields or []),
                    )
        is_open: bool = stripped or "non_exhaustive" in item["attrs"]
        return [self.items[key] for key in keys], not is_open

    def shape(self, item: Json) -> str:
        """Names the members if users can match them all, since one more would then break them."""
        members, is_exhaustive = self.members(item)
        if not is_exhaustive:
            return " { .. }"
        return f" {{ {', '.join(member['name'] for member in members)} }}" if members else ""

    def fields(self, item: Json, path: str) -> Iterator[str]:
        for field in self.members(item)[0]:
            yield f"{path}::{field['name']}: field {self.type(field['inner']['struct_field'])}"

    def implementation(self, block: Json, path: str) -> Iterator[str]:
        # A blanket implementation follows from the others, and a negative one promises nothing.
        if block["blanket_impl"] or block["is_negative"]:
            return
        self.self_type = self.type(block["for"])
        members: list[Json] = [self.items[key] for key in block["items"] if key in self.items]
        if block["trait"] is None:
            # The type's arguments say for which of its instances the methods exist.
            suffix: str = f" [for {self.self_type}]" if "<" in self.self_type else ""
            for member in members:
                declaration: str = self.declaration(member, block["generics"])
                yield f"{path}::{member['name']}: {declaration}{suffix}"
            return
        trait: str = self.path(block["trait"])
        name: str = trait.split("::")[-1]
        if name in UNSTABLE_TRAITS or (block["is_synthetic"] and name not in AUTO_TRAITS):
            return
        types: str = "".join(
            f" [{member['name']} = {self.type(member['inner']['assoc_type']['type'])}]"
            for member in sorted(members, key=lambda member: member["name"])
            if "assoc_type" in member["inner"]
        )
        yield f"{path}: impl {trait} for {self.self_type}{self.where(block['generics'])}{types}"


def has_default(member: Json) -> bool:
    kind, contents = variant(member["inner"])
    return bool(
        contents[{"function": "has_body", "assoc_type": "type", "assoc_const": "value"}[kind]]
    )
