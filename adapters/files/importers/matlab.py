"""The assignments of a MATPOWER case file, which is parsed and never run."""

import re
from pathlib import Path

from adapters.errors import InputError
from adapters.files.importers.matlab_arithmetic import Matrix, NotArithmeticError, Workspace
from adapters.files.spelling import quoted
from adapters.files.text import read_text

__all__ = ["Matrix", "read_assignments"]

_TEXT = r"'[^'\n]*'|\"[^\"\n]*\""
_COMMENT = re.compile(
    rf"^[ \t]*%\{{[ \t]*$(?s:.*?)(?:^[ \t]*%\}}|\Z)|({_TEXT})|[%#].*", re.MULTILINE
)
_CONTINUATION = re.compile(r"\.\.\..*\n")
_TO_END = rf"(?:{_CONTINUATION.pattern}|[^;\n])++"
_STATEMENT = re.compile(
    r"function\b.*|(?:end|endif|endfunction|return)\b|(?P<all_columns>define_constants)\b"
    rf"|\w+\.(?P<name>[\w.]+) *= *(?:\[(?P<matrix>[^][]*)\]|\{{[^{{}}]*\}}|(?:{_TEXT})"
    r"|(?P<number>[-+.\deE]+))(?=[ \t]*(?:[;,\n]|\Z))"
    r"|\[(?P<names>[^][]*)\] *= *(?P<columns>idx_\w+)"
    r"|if\b(?P<condition>.*)\n(?P<body>(?s:.*?))^[ \t]*end(?:if)?\b"
    rf"|(?P<target>\w[^=;\n]*)=(?P<expression>{_TO_END})",
    re.MULTILINE,
)
_BLOCK = re.compile(r"\b(?:if|else|elseif|for|while|switch|try)\b")
_GAP = re.compile(r"[\s;,]*")
_ROW = re.compile(_TO_END)

# What MATPOWER's index functions return, in their order: names, and the number of each.
_INDEX_FUNCTIONS = {
    "idx_bus": (
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        (*range(1, 5), *range(1, 18)),
    ),
    "idx_brch": (
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT "
        "MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        (*range(1, 12), *range(14, 20), 12, 13, 20, 21),
    ),
    "idx_gen": (
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        (*range(1, 11), *range(22, 26), *range(11, 22)),
    ),
    "idx_cost": ("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", (1, 2, *range(1, 6))),
}


def read_assignments(path: Path) -> tuple[dict[str, Matrix], list[str]]:
    """The fields that a file assigns, and the parts of them that it then converts.

    Any statement beyond plain arithmetic might change the fields, and is refused.
    """
    # Comments are the only place for accents, so no code page can change what is read.
    text = read_text(path, encoding="latin-1")
    text = _COMMENT.sub(lambda match: "''" if match[1] else "\n" * match[0].count("\n"), text)
    workspace, converted = Workspace(), []
    position, line = 0, 1
    while (start := _end_of_gap(text, position)) < len(text):
        line += text.count("\n", position, start)
        statement = _STATEMENT.match(text, start)
        try:
            if statement is None:
                raise NotArithmeticError
            position = _follow(statement, workspace, path, line)
        except NotArithmeticError:
            code = text[start : start + 80].partition("\n")[0].strip()
            raise InputError(
                f"{path}, line {line}: {quoted(code)} is code, which is never run; "
                "load the case in MATPOWER and write it out again with savecase"
            ) from None
        if "(" in (statement["target"] or ""):
            converted.append(f"{statement['target'].strip()} in line {line}")
        line += text.count("\n", start, position)
    return workspace.fields, converted


def _follow(statement: re.Match[str], workspace: Workspace, path: Path, line: int) -> int:
    """Apply a statement to the workspace, and give the position from which to read on."""
    if statement["name"]:
        body = statement["matrix"] or statement["number"] or ""
        workspace.fields[statement["name"]] = _matrix(path, line, body, workspace)
    elif statement["target"]:
        expression = _CONTINUATION.sub(" ", statement["expression"])
        _assign(statement["target"].strip(), expression, workspace, f"{path}, line {line}")
    elif statement["all_columns"]:
        for names, numbers in _INDEX_FUNCTIONS.values():
            workspace.numbers.update(zip(names.split(), numbers, strict=True))
    elif statement["columns"]:
        if statement["columns"] not in _INDEX_FUNCTIONS:
            raise NotArithmeticError
        _, numbers = _INDEX_FUNCTIONS[statement["columns"]]
        workspace.numbers.update(zip(_words(statement["names"]), numbers, strict=False))
    elif statement["condition"] is not None:
        if _BLOCK.search(statement["body"]):
            raise NotArithmeticError
        if workspace.number(statement["condition"]):
            return statement.start("body")
    elif statement[0] == "return":
        return len(statement.string)
    return statement.end()


def _assign(target: str, expression: str, workspace: Workspace, place: str) -> None:
    if target.isidentifier():
        workspace.numbers[target] = workspace.number(expression)
    elif field := re.fullmatch(r"\w+\.(\w+)", target):
        workspace.fields[field[1]] = [(place, [workspace.number(expression)])]
    else:
        workspace.set_part(target, expression)


def _end_of_gap(text: str, position: int) -> int:
    gap = _GAP.match(text, position)
    return gap.end() if gap else position


def _words(row: str) -> list[str]:
    return re.sub(r"\.\.\..*|,", " ", row).split()


def _matrix(path: Path, line: int, body: str, workspace: Workspace) -> Matrix:
    rows, position = [], 0
    for row in _ROW.finditer(body):
        line += body.count("\n", position, row.start())
        position = row.start()
        place = f"{path}, line {line}"
        if words := _words(row[0]):
            rows.append((place, [_number(word, place, workspace) for word in words]))
    return rows


def _number(word: str, place: str, workspace: Workspace) -> float:
    try:
        return float(word)
    except ValueError:
        pass
    try:
        return workspace.number(word)
    except NotArithmeticError:
        raise InputError(f"{place}: {quoted(word)} is not a number; write out its value") from None
