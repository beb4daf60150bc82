"""A design's tables as the text of a file."""

import tomlkit

from deconv48.design.tables import Tables


def toml_text(tables: Tables) -> str:
    for owner in (tables, *tables.get("channels", {}).values()):
        for node in owner.get("datapath", {}).get("nodes", {}).values():
            for side in node.keys() & {"feedforward", "feedback"}:
                node[side] = _inline_tables(node[side])
    return tomlkit.dumps(tables)


def _inline_tables(entries: list[dict[str, int]]) -> tomlkit.items.Array:
    array = tomlkit.array()
    for entry in entries:
        table = tomlkit.inline_table()
        table.update({key: value for key, value in entry.items() if value})
        array.append(table)
    return array
