"""Parses an expression into terms. Only the syntax that is named here is allowed, and polars never sees the text."""

import re
from collections.abc import Sequence
from datetime import date

from sqlglot import exp
from sqlglot.errors import SqlglotError
from sqlglot.parser import Parser

from newsvendor.common.size_limits import MAX_EXPRESSION_CHAIN
from newsvendor.inputs.readers.sql.functions import CHOICES, CLOCKS, FUNCTIONS, TYPES
from newsvendor.inputs.readers.sql.terms import ExpressionError, Role, Term
from newsvendor.inputs.readers.sql.tokens import CALL, check_parts, tokens_of

_OPERATORS: dict[type, tuple[Role, str]] = {
    exp.Add: (Role.SUM, "+"),
    exp.Sub: (Role.SUM, "-"),
    exp.Mul: (Role.PRODUCT, "*"),
    exp.Div: (Role.PRODUCT, "/"),
    exp.IntDiv: (Role.PRODUCT, "//"),
    exp.Mod: (Role.OTHER, "%"),
    exp.GT: (Role.ORDER, ">"),
    exp.GTE: (Role.ORDER, ">="),
    exp.LT: (Role.ORDER, "<"),
    exp.LTE: (Role.ORDER, "<="),
    exp.EQ: (Role.EQUALITY, "="),
    exp.NEQ: (Role.EQUALITY, "<>"),
    exp.NullSafeEQ: (Role.EQUALITY, "IS NOT DISTINCT FROM"),
    exp.NullSafeNEQ: (Role.EQUALITY, "IS DISTINCT FROM"),
    exp.Like: (Role.OTHER, "LIKE"),
    exp.ILike: (Role.OTHER, "ILIKE"),
    exp.RegexpLike: (Role.OTHER, "~"),
    exp.RegexpILike: (Role.OTHER, "~*"),
    exp.StartsWith: (Role.OTHER, "^@"),
    exp.BitwiseAnd: (Role.OTHER, "&"),
    exp.BitwiseOr: (Role.OTHER, "|"),
    exp.BitwiseXor: (Role.OTHER, "XOR"),
}
_ASSOCIATIVE: dict[type, str] = {exp.And: "AND", exp.Or: "OR", exp.DPipe: "||"}
_DAY = r"\d{4}-\d\d-\d\d"
_MOMENT = rf"{_DAY}[ T]\d\d:\d\d(:\d\d(\.\d+)?)?"
_ORDERED_AS_TEXT = r"'(?:-?\d+(?:[.,]\d+)?|\d+[-/.]\d+[-/.]\d+)'"
_NULL = Term(Role.CONSTANT, "NULL")
_NODES_PER_TOKEN = 8  # A parser that makes more is backtracking, which could take hours.


def parse(sql: str, today: date) -> tuple[Term, frozenset[str]]:
    """Return the expression's terms and its text constants."""
    try:
        tokens = tokens_of(sql)
        trees = Parser(max_nodes=_NODES_PER_TOKEN * len(tokens) + 100).parse(tokens, sql)
    except (SqlglotError, RecursionError):
        trees = []
    if len(trees) != 1 or trees[0] is None or isinstance(trees[0], exp.Alias):
        raise ExpressionError(
            f"is not a SQL expression that can be read: {sql[:200]}. Put headers in double quotes, and text in single "
            "quotes."
        )
    reader = _Reader(today)
    return reader.term(trees[0]), frozenset(reader.texts)


def _text(text: str, kind: str = "") -> Term:
    return Term(Role.CONSTANT, kind + "'" + text.replace("'", "''") + "'")


def _slots(count: int) -> str:
    return ", ".join(["{}"] * count)


def _not_allowed(node: exp.Expr) -> ExpressionError:
    return ExpressionError(
        f"has {node.sql()[:80].replace(CALL, '')}, which is not allowed. Use the syntax in docs/purchasing.md."
    )


def _balanced(operator: str, terms: Sequence[Term]) -> Term:
    """Join the terms by an associative operator in a tree that is as shallow as can be."""
    if len(terms) == 1:
        return terms[0]
    halves = terms[: len(terms) // 2], terms[len(terms) // 2 :]
    return Term(Role.OTHER, f"{{}} {operator} {{}}", tuple(_balanced(operator, half) for half in halves), operator)


def _measured(role: Role, sql: str, operands: Sequence[Term], name: str) -> Term:
    """Return a sum or a comparison of size, in which a time such as '2026-03-31 09:00' is no mere text."""
    if role is Role.ORDER and operands[1].role is Role.CONSTANT and re.fullmatch(_ORDERED_AS_TEXT, operands[1].sql):
        raise ExpressionError(
            f"compares with {operands[1].sql} as text, letter by letter. Write a number without quotes, and a date as "
            "'2026-03-31'."
        )
    timed = list(operands)
    for index, each in enumerate(operands):
        if each.role is Role.CONSTANT and (found := re.fullmatch(f"'{_MOMENT}'", each.sql)):
            timed[index] = _text(each.sql[1:-1] + ":00" * (not found[1]), "TIMESTAMP ")
    return Term(role, sql, tuple(timed), name)


class _Reader:
    def __init__(self, today: date) -> None:
        self._today = today
        self._depth = 0
        self._parts = 0
        self.texts: set[str] = set()

    def term(self, node: exp.Expr) -> Term:
        self._depth += 1
        if self._depth > MAX_EXPRESSION_CHAIN:
            raise ExpressionError(
                f"has more than {MAX_EXPRESSION_CHAIN} operators in a row. Put them in groups, with brackets."
            )
        term = self._term(node)
        self._depth -= 1
        self._parts += term.role is not Role.CONSTANT and not isinstance(node, exp.Paren) and node.name != CALL
        check_parts(self._parts)  # `CASE x WHEN` repeats x, so the terms may outnumber the tokens.
        return term

    def _terms(self, *nodes: exp.Expr | None) -> tuple[Term, ...]:
        return tuple([self.term(node) for node in nodes if node is not None])

    def _term(self, node: exp.Expr) -> Term:
        if type(node) in _OPERATORS:
            return self._operation(node)
        if type(node) in _ASSOCIATIVE:
            links = node.flatten(unnest=False)
            return _balanced(_ASSOCIATIVE[type(node)], self._terms(*links))
        match node:
            case exp.Paren():
                return self.term(node.this)
            case exp.Column() if not node.table and isinstance(node.this, exp.Identifier):
                is_clock = not node.this.quoted and node.name.upper() in CLOCKS
                return self._clock(node.name.upper()) if is_clock else Term(Role.COLUMN, node.name)
            case exp.Literal() if not node.is_string:
                return Term(Role.CONSTANT, node.name)
            case exp.Literal() | exp.RawString() | exp.ByteString():
                if re.fullmatch(_DAY, node.name):
                    return _text(node.name, "DATE ")
                self.texts.add(node.name)
                return _text(node.name)
            case exp.Null() | exp.Boolean():
                return Term(Role.CONSTANT, node.sql())
            case exp.Interval() if isinstance(node.this, exp.Literal) and not isinstance(node.unit, exp.IntervalSpan):
                length = f"{node.this.name} {node.text('unit').lower()}".strip()
                return Term(Role.INTERVAL, _text(length, "INTERVAL ").sql)
            case exp.Neg() if isinstance(node.this, exp.Literal) and not node.this.is_string:
                return Term(Role.CONSTANT, f"-{node.this.name}")
            case exp.Neg():
                return Term(Role.PRODUCT, "- {}", self._terms(node.this), "-")
            case exp.Not():
                return Term(Role.OTHER, "NOT {}", self._terms(node.this), "NOT")
            case exp.Is() if isinstance(node.expression, exp.Null | exp.Boolean):
                return self._test(node, self.term(node.this), bool(node.args.get("negate")))
            case exp.Between() if not node.args.get("symmetric"):
                operands = self._terms(node.this, node.args["low"], node.args["high"])
                return _measured(Role.ORDER, "{} BETWEEN {} AND {}", operands, "BETWEEN")
            case exp.In() if node.expressions:
                sql = f"{{}} IN ({_slots(len(node.expressions))})"
                return Term(Role.EQUALITY, sql, self._terms(node.this, *node.expressions), "IN")
            case exp.Case():
                return self._case(node)
            case exp.Cast():
                return self._cast(node)
            case exp.Anonymous() if node.name == CALL and len(node.expressions) == 1:
                return self.term(node.expressions[0])
            case exp.Anonymous() if node.name.startswith(CALL) and node.name.removeprefix(CALL) in FUNCTIONS:
                return self._call(node.name.removeprefix(CALL), node.expressions)
            case exp.Extract() if re.fullmatch(r"\w+", node.name):
                return Term(Role.OTHER, f"EXTRACT({node.name} FROM {{}})", self._terms(node.expression), "EXTRACT")
            case exp.Substring():
                return self._call("SUBSTR", [node.this, node.args.get("start"), node.args.get("length")])
            case exp.StrPosition() if not node.args.get("position"):
                return self._call("STRPOS", [node.this, node.args["substr"]])
            case exp.Trim() if not node.args.get("collation"):
                side = {"LEADING": "LTRIM", "TRAILING": "RTRIM"}.get(str(node.args.get("position")))
                if side or node.expression is None:
                    return self._call(side or "TRIM", [node.this, node.expression])
                return Term(Role.OTHER, "TRIM(BOTH {1} FROM {0})", self._terms(node.this, node.expression), "TRIM")
            case exp.Array():
                items = self._terms(*node.expressions)
                if all(each.role is Role.CONSTANT for each in items):
                    return Term(Role.CONSTANT, f"[{', '.join(each.sql for each in items)}]")
            case exp.Bracket() if len(node.expressions) == 1:
                return self._call("ARRAY_GET", [node.this, *node.expressions])
        raise _not_allowed(node)

    def _operation(self, node: exp.Expr) -> Term:
        role, operator = _OPERATORS[type(node)]
        right = node.expression
        if isinstance(right, exp.Any | exp.All) and role in (Role.ORDER, Role.EQUALITY):
            return Term(role, f"{{}} {operator} {right.key.upper()}({{}})", self._terms(node.this, right.this), "IN")
        # The parser reads `a > 1 IS TRUE` as a test of the 1.
        test = right.unnest() if isinstance(right, exp.Paren) else right
        is_negated = isinstance(test, exp.Not)
        test = test.this if is_negated else test
        is_tested = isinstance(test, exp.Is) and isinstance(test.expression, exp.Null | exp.Boolean)
        is_tested &= operator in ("=", "<>") or role is Role.ORDER
        operands = self._terms(node.this, test.this if is_tested else right)
        sql = f"{{}} {'NOT ' * bool(node.args.get('negate'))}{operator} {{}}"
        term = (_measured if role in (Role.SUM, Role.ORDER) else Term)(role, sql, operands, operator)
        return self._test(test, term, is_negated) if is_tested else term

    def _test(self, node: exp.Expr, operand: Term, is_negated: bool) -> Term:
        role = Role.NULL_TEST if isinstance(node.expression, exp.Null) else Role.FLAG_TEST
        return Term(role, f"{{}} IS {'NOT ' * is_negated}{node.expression.sql()}", (operand,), "IS")

    def _case(self, node: exp.Case) -> Term:
        operands = []
        for branch in node.args["ifs"]:
            condition = self.term(branch.this)
            if node.this is not None:
                condition = Term(Role.EQUALITY, "{} = {}", (self.term(node.this), condition), "=")
            operands += [condition, self.term(branch.args["true"])]
        return Term(Role.CASE, "", (*operands, *(self._terms(node.args.get("default")) or [_NULL])), "CASE")

    def _cast(self, node: exp.Cast) -> Term:
        kind = TYPES.get(node.to.text("kind").upper() or node.to.this.name) if type(node.to) is exp.DataType else None
        sizes = [each.name for each in node.to.expressions]
        if kind is None or not all(map(str.isdecimal, sizes)) or node.args.get("format") or node.args.get("default"):
            raise _not_allowed(node)
        if kind in ("DATE", "TIME", "TIMESTAMP") and node.this.is_string:
            return _text(node.this.name, f"{kind} ")
        kind += f"({', '.join(sizes)})" if sizes and kind == "DECIMAL" else ""
        name = "TRY_CAST" if isinstance(node, exp.TryCast) else "CAST"
        return Term(Role.OTHER, f"{name}({{}} AS {kind})", self._terms(node.this), "DATE" if kind == "DATE" else name)

    def _clock(self, name: str) -> Term:
        return _text(str(self._today), "DATE ") if name == "CURRENT_DATE" else Term(Role.CONSTANT, name)

    def _call(self, name: str, arguments: Sequence[exp.Expr | None]) -> Term:
        if name in CLOCKS and not arguments:
            return self._clock(name)
        if name == "NORMALIZE" and len(arguments) == 2 and (form := arguments[1]) and form.name.isalpha():
            return Term(Role.OTHER, f"NORMALIZE({{}}, {form.name})", self._terms(arguments[0]), name)
        operands = self._terms(*arguments)
        if name == "IF" and len(operands) == 3:
            return Term(Role.CASE, "", operands, name)
        return Term(Role.CHOICE if name in CHOICES else Role.OTHER, f"{name}({_slots(len(operands))})", operands, name)
