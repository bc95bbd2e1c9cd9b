"""The little arithmetic that MATPOWER's case files hold, worked out without running anything.

An expression is parsed to a tree, of which only numbers, names, + − * / ^, a few functions and
parts of the case's matrices are understood.
"""

import ast
import re
from typing import TypeAlias

import numpy as np

from dispatcher.arrays import Floats

__all__ = ["Matrix", "NotArithmeticError", "Workspace"]

Matrix: TypeAlias = list[tuple[str, list[float]]]
"""Rows of numbers, each with its place in the file. Empty for text and cell arrays."""

_EXPRESSION = re.compile(r"(?!.*\*\*)[\w\s.,:+\-*/^()[\]]{1,300}", re.ASCII)
_OPERATORS = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_FUNCTIONS = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}


class NotArithmeticError(Exception):
    """The text is more than arithmetic, or has no value."""


class Workspace:
    """What a file has assigned so far: the case's fields, and plain numbers by name."""

    def __init__(self) -> None:
        self.fields: dict[str, Matrix] = {}
        self.numbers: dict[str, float] = {"pi": np.pi, "Inf": np.inf, "true": 1.0, "false": 0.0}

    def number(self, expression: str) -> float:
        return self._number(_tree(expression))

    def set_part(self, part: str, expression: str) -> None:
        """Carry out `mpc.bus(:, [PD QD]) = expression`, whose two sides have one shape."""
        rows, columns = self._part(_tree(part))
        values = self._value(_tree(expression))
        if values.shape != (len(rows), len(columns)):
            raise NotArithmeticError
        for row, new in zip(rows, values.tolist(), strict=True):
            for column, value in zip(columns, new, strict=True):
                row[column] = value

    def _number(self, node: ast.expr) -> float:
        if (value := self._value(node)).size != 1:
            raise NotArithmeticError
        return float(value.item())

    def _value(self, node: ast.expr) -> Floats:
        """[row, column], as all of MATLAB's values are."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.array([[float(number)]])
            case ast.Name(id=name) if name in self.numbers:
                return np.array([[self.numbers[name]]])
            case ast.Attribute(attr=name) if len(self.fields.get(name, ())) == 1:
                return np.array([self.fields[name][0][1]])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return self._value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(op=ast.Pow(), right=ast.BinOp(op=ast.Pow())):
                pass  # MATLAB reads a^b^c from the left, and Python from the right.
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                operands = self._value(left), self._value(right)
                if _is_elementwise(operator, *operands):
                    return _applied(_OPERATORS[type(operator)], *operands)
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
                return _applied(_FUNCTIONS[name], self._value(argument))
            case ast.Call():
                rows, columns = self._part(node)
                return np.array([[row[column] for column in columns] for row in rows])
        raise NotArithmeticError

    def _part(self, node: ast.expr) -> tuple[list[list[float]], list[int]]:
        """The rows, and the numbers of the columns, that `mpc.field(rows, columns)` picks."""
        match node:
            case ast.Call(ast.Attribute(attr=name), [down, across]) if self.fields.get(name):
                rows = [row for _, row in self.fields[name]]
                columns = self._indices(across, min(map(len, rows)))
                return [rows[at] for at in self._indices(down, len(rows))], columns
        raise NotArithmeticError

    def _indices(self, node: ast.expr, count: int) -> list[int]:
        if isinstance(node, ast.Constant) and node.value is Ellipsis:
            return list(range(count))
        indices = list(map(self._number, node.elts if isinstance(node, ast.List) else [node]))
        if not all(index.is_integer() and 1 <= index <= count for index in indices):
            raise NotArithmeticError
        return [int(index) - 1 for index in indices]


def _tree(expression: str) -> ast.expr:
    """The expression in Python's syntax, with `...` for MATLAB's colon."""
    if not _EXPRESSION.fullmatch(expression):
        raise NotArithmeticError
    text = re.sub(r"\.(?=[*/^])", "", expression).replace("^", "**").replace(":", "...")
    text = re.sub(r"\[(.*?)\]", lambda row: f"[{','.join(row[1].replace(',', ' ').split())}]", text)
    try:
        return ast.parse(text.strip(), mode="eval").body
    except SyntaxError:
        raise NotArithmeticError from None


def _is_elementwise(operator: ast.operator, left: Floats, right: Floats) -> bool:
    """Whether MATLAB applies it number by number, and not as linear algebra."""
    if isinstance(operator, ast.Add | ast.Sub):
        return left.shape == right.shape or 1 in (left.size, right.size)
    if isinstance(operator, ast.Mult):
        return 1 in (left.size, right.size)
    return right.size == 1 and (isinstance(operator, ast.Div) or left.size == 1)


def _applied(function: np.ufunc, *operands: Floats) -> Floats:
    try:
        with np.errstate(all="raise", under="ignore"):
            return np.asarray(function(*operands))
    except FloatingPointError:
        raise NotArithmeticError from None
