"""A design's tables as the text of a file."""

import json

import tomlkit

from deconv48.design.tables import Tables


def toml_text(tables: Tables) -> str:
    for owner in (tables, *tables.get("channels", {}).values()):
        for node in owner.get("datapath", {}).get("nodes", {}).values():
            for side in node.keys() & {"feedforward", "feedback"}:
                node[side] = _inline_tables(node[side])
    options = tables.get("datapath", {})
    if "equations" in options:
        options["equations"] = _as_typed(options["equations"])
    return tomlkit.dumps(tables)


def _as_typed(text: str) -> tomlkit.items.Item:
    """Keep the lines. TOML drops a line break just behind the opening quotes, so one goes there."""
    lines = (json.dumps(line, ensure_ascii=False)[1:-1] for line in text.split("\n"))
    body = "\n".join(lines).replace("\x7f", "\\u007f")
    return tomlkit.value(f'"""\n{body}"""')


def _inline_tables(entries: list[dict[str, int]]) -> tomlkit.items.Array:
    array = tomlkit.array()
    for entry in entries:
        table = tomlkit.inline_table()
        table.update({key: value for key, value in entry.items() if value})
        array.append(table)
    return array
