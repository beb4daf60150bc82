"""Collects what Verilog modules do with their signals, from slang's syntax tree."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from pyslang import syntax

from deconv48.verification.dut.drafting.polarity import Branch, Instance, Logic, LogicOf
from deconv48.verification.dut.verilog import parse

Node = Any  # slang's stubs do not tell the members of a node by its kind

_ASSIGNMENTS = ("AssignmentExpression", "NonblockingAssignmentExpression")
_DECLARATIONS = ("DataDeclaration", "NetDeclaration")


def verilog_logic(sources: Sequence[Path], includes: Sequence[Path]) -> LogicOf:
    parsed = parse(sources, includes, {})

    @cache
    def modules() -> dict[str, Node]:
        root: Node = parsed.tree.root
        found = (member for member in root.members if member.kind.name == "ModuleDeclaration")
        return {module.header.name.valueText: module for module in found}

    @cache
    def logic_of(name: str) -> Logic | None:
        return _logic(modules()[name]) if name in modules() else None

    return logic_of


def _declared(module: Node) -> Logic:
    """Return the ports and the signals, with the values that wires are declared with."""
    logic = Logic()
    for port in _find(module.header, "ImplicitAnsiPort", "PortReference"):
        name = port.name if port.kind.name == "PortReference" else port.declarator.name
        logic.ports.append(name.valueText)
    logic.signals.update(logic.ports)
    for declaration in _find(module, *_DECLARATIONS):
        for one in _find(declaration, "Declarator"):
            logic.signals.add(one.name.valueText)
            if one.initializer and declaration.kind.name == "NetDeclaration":
                logic.assignments.append((one.name.valueText, _text(one.initializer.expr)))
    for loop in _find(module, "ForLoopStatement"):  # an index is as good as a constant
        logic.signals -= set(re.findall(r"\w+", _text(loop.stopExpr))[:1])
    return logic


def _logic(module: Node) -> Logic:
    logic = _declared(module)
    initial = [
        one for block in _find(module, "InitialBlock") for one in _find(block, *_ASSIGNMENTS)
    ]
    for one in _find(module, *_ASSIGNMENTS):
        if one not in initial:
            logic.assignments.append((_text(one.left), _text(one.right)))
    for one in _find(module, "ConditionalStatement"):
        sides = _reads(one.statement), _reads(one.elseClause)
        logic.branches.append(Branch(_text(one.predicate), *sides))
    for one in _find(module, "ConditionalExpression"):
        logic.branches.append(Branch(_text(one.predicate), [_text(one.left)], [_text(one.right)]))
    for event in _find(module, "SignalEventExpression"):
        if (edge := event.edge.valueText) in ("posedge", "negedge"):
            logic.edges.append((_text(event.expr), edge == "posedge"))
    for group in _find(module, "HierarchyInstantiation"):
        instances = _find(group, "HierarchicalInstance")
        logic.instances += [_instance(group.type.valueText, one) for one in instances]
    return logic


def _instance(module: str, node: Node) -> Instance:
    connections: dict[str | int, str] = {}
    for place, one in enumerate(_find(node, "OrderedPortConnection", "EmptyPortConnection")):
        connections[place] = _text(one)
    for one in _find(node, "NamedPortConnection"):
        name = one.name.valueText
        connections[name] = _text(one.expr) if one.openParen.valueText else name
    return Instance(module, connections, bool(_find(node, "WildcardPortConnection")))


def _reads(statement: Node) -> list[str]:
    """Return the values that a statement assigns, and the conditions under which it does."""
    values = [one.right for one in _find(statement, *_ASSIGNMENTS)]
    values += _find(statement, "ConditionalPredicate", "PostincrementExpression")
    values += [one.expr for one in _find(statement, "CaseStatement")]
    return list(map(_text, values))


def _find(root: Node, *kinds: str) -> list[Node]:
    found = []

    def collect(node: Node) -> None:
        if isinstance(node, syntax.SyntaxNode) and node.kind.name in kinds:
            found.append(node)

    if root is not None:
        root.visit(collect)
    return found


def _text(node: Node) -> str:
    """Return a node's tokens, without comments and with its macros expanded."""
    tokens = []

    def collect(item: Node) -> None:
        if not isinstance(item, syntax.SyntaxNode):
            tokens.append(item.rawText)

    if node is not None:
        node.visit(collect)
    return " ".join(tokens)
