"""Has mypy list every Any that a user can reach from the public names. Exits 1 if there is one.

Users' own tables are exempt, and so are the insides of other libraries' types.
"""

import sys
from collections.abc import Iterator

from mypy import build, nodes, types
from mypy.main import process_options

PUBLIC_MODULES = ("deconv48", "deconv48.strategies")
USERS_TABLES = "deconv48.design.tables."


def leaks(place: str, found: object, seen: set[str]) -> Iterator[str]:
    def inside(*parts: object) -> Iterator[str]:
        return (leak for part in parts for leak in leaks(place, part, seen))

    match found:
        case types.AnyType():
            yield place
        case types.TypeAliasType(alias=nodes.TypeAlias(fullname=name, target=target)):
            ours = name.startswith("deconv48.") and not name.startswith(USERS_TABLES)
            if ours and name not in seen:
                seen.add(name)
                yield from inside(target, *found.args)
        case types.Instance() if not found.type.fullname.startswith("numpy."):
            yield from inside(found.type, *found.args)
        case types.CallableType():
            yield from inside(*found.arg_types, found.ret_type)
        case types.TupleType() | types.UnionType() | types.Overloaded():
            yield from inside(*found.items)
        case nodes.Decorator():
            yield from inside(found.func)
        case nodes.FuncDef() | nodes.OverloadedFuncDef() | nodes.Var():
            yield from inside(found.type)
        case nodes.TypeInfo(fullname=name) if name.startswith("deconv48.") and name not in seen:
            seen.add(name)
            yield from inside(*found.mro)
            for member, symbol in found.names.items():
                is_public = not member.startswith("_") or member.endswith("__")
                if is_public and not symbol.plugin_generated and "__dataclass" not in member:
                    yield from leaks(f"{name}.{member}", symbol.node, seen)


def main() -> None:
    sources, options = process_options(["model"])
    # mypy loads from its cache only what some changed source imports.
    user = build.BuildSource(None, "user", f"import {', '.join(PUBLIC_MODULES)}")
    modules, seen = build.build([*sources, user], options).files, set[str]()
    public = {
        f"{module}.{name}": symbol.node
        for module in PUBLIC_MODULES
        for name, symbol in modules[module].names.items()
        if symbol.module_public and not name.startswith("_")
    }
    found = sorted({leak for name, node in public.items() for leak in leaks(name, node, seen)})
    print(*found, f"{len(found)} uses of Any behind {len(public)} public names", sep="\n")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()
