"""What messages call a node. The parts of a line have names that the user never wrote."""

import re

from deconv48.datapath import Datapath

_LONGEST_QUOTE = 80


def node_title(datapath: Datapath, node: str) -> str:
    is_trapezoid = node == datapath.output and not datapath.stage(node).text
    return "the trapezoid" if is_trapezoid else f"the node {node}"


def in_the_users_words(message: str, datapath: Datapath) -> str:
    """Replace the name of each part by its expression and its line."""
    expressions: dict[str, str] = {}
    titles = {}
    for stage in (stage for stage in datapath.stages if stage.part_of):
        expression = re.sub(
            r"(\w+)(\[n\])?",
            lambda name: expressions.get(name[1], name[0]),
            stage.text.partition(" = ")[2],
        )
        is_short = len(expression) <= _LONGEST_QUOTE
        expressions[stage.name] = f"({expression})" if is_short else "(...)"
        titles[stage.name] = f"`{expression}` in " if is_short else "a part of "
        titles[stage.name] += stage.part_of
    return re.sub(r"\w+", lambda word: titles.get(word[0], word[0]), message)
