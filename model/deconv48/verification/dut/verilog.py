"""Finds the ports of a Verilog or SystemVerilog top, with slang."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pyslang
from pyslang import ast, parsing, syntax

from deconv48.support.errors import InputError
from deconv48.verification.dut.ports import (
    Language,
    Parameter,
    ParameterValue,
    Port,
    Top,
    UnknownTopError,
)

_VERSIONS: dict[Language, pyslang.LanguageVersion] = {
    "verilog": pyslang.LanguageVersion.v1364_2005,
    "systemverilog": pyslang.LanguageVersion.v1800_2017,
}


def literal(value: ParameterValue) -> str:
    """
    >>> literal(-5), literal(2**40), literal(True), literal("block")
    ('-5', "64'sd1099511627776", '1', '"block"')
    """
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, float) or abs(value) < 2**31:
        return repr(value + 0)
    sign = "-" if value < 0 else ""
    return f"{sign}64'sd{abs(value)}"


class Parsed:
    def __init__(
        self,
        language: Language,
        sources: Sequence[Path],
        includes: Sequence[Path],
        defines: Mapping[str, int],
    ) -> None:
        lexing, preprocessing = parsing.LexerOptions(), parsing.PreprocessorOptions()
        lexing.languageVersion = preprocessing.languageVersion = _VERSIONS[language]
        preprocessing.additionalIncludePaths = list(includes)
        preprocessing.predefines = [f"{name}={value}" for name, value in defines.items()]
        self.language, self.files = language, pyslang.SourceManager()
        options = pyslang.Bag([lexing, preprocessing])
        self.tree = syntax.SyntaxTree.fromFiles(list(map(str, sources)), self.files, options)
        self.errors = [found for found in self.tree.diagnostics if found.isError()]

    def compiled(
        self, top: str | None, parameters: Mapping[str, ParameterValue]
    ) -> ast.Compilation:
        options = ast.CompilationOptions()
        options.flags = ast.CompilationFlags.IgnoreUnknownModules
        options.topModules = {top} if top else set()
        options.paramOverrides = [f"{name}={literal(value)}" for name, value in parameters.items()]
        self._options = options  # slang keeps views of its strings
        compilation = ast.Compilation(pyslang.Bag([options]))
        compilation.addSyntaxTree(self.tree)
        return compilation

    def first_error(self) -> str:
        report = pyslang.DiagnosticEngine.reportAll(self.files, self.errors[:1])
        return "".join(f" ({line})" for line in report.splitlines()[:1])


def parse(sources: Sequence[Path], includes: Sequence[Path], defines: Mapping[str, int]) -> Parsed:
    only_v = all(source.suffix.lower() == ".v" for source in sources)
    parsed = Parsed("verilog" if only_v else "systemverilog", sources, includes, defines)
    if only_v and parsed.errors:  # SystemVerilog is often kept in .v files
        again = Parsed("systemverilog", sources, includes, defines)
        parsed = min(parsed, again, key=lambda attempt: len(attempt.errors))
    return parsed


def read_top(
    sources: Sequence[Path],
    name: str | None,
    parameters: Mapping[str, ParameterValue],
    includes: Sequence[Path],
    defines: Mapping[str, int],
) -> Top:
    """Without a ``name``, take the one module that has ports and that no other instantiates."""
    parsed = parse(sources, includes, defines)
    compilation = parsed.compiled(name, parameters)
    modules = [definition.name for definition in compilation.getDefinitions()]
    tops = {top.name: top.body for top in compilation.getRoot().topInstances if top.body.portList}
    if len(tops) != 1:
        if name in modules:
            raise InputError(
                f"{name} has no ports, or a parameter without a value{parsed.first_error()}"
            )
        raise UnknownTopError(name, modules if name else tops, parsed.first_error())
    ((name, body),) = tops.items()
    own = (p for p in body.parameters if isinstance(p, ast.ParameterSymbol) and not p.isLocalParam)
    return Top(
        name,
        parsed.language,
        tuple(map(_port, body.portList)),
        tuple(Parameter(parameter.name, str(parameter.value)) for parameter in own),
        has_glbl="glbl" in modules,
    )


def _port(port: ast.Symbol) -> Port:
    if not isinstance(port, ast.PortSymbol):
        return Port(port.name, "input", "compound")
    direction = port.direction.name
    return Port(
        port.name,
        "input" if direction == "In" else "output" if direction == "Out" else "inout",
        "vector" if port.type.isIntegral else "compound",
        port.type.bitWidth,
    )
