"""Splits an expression into tokens, and refuses what is too large or not allowed before it is parsed."""

import re
from typing import ClassVar

from sqlglot.dialects.postgres import Postgres
from sqlglot.tokenizer_core import Token, TokenType

from newsvendor.common.size_limits import MAX_EXPRESSION_LENGTH, MAX_EXPRESSION_NESTING, MAX_EXPRESSION_PARTS
from newsvendor.common.wording import suggestion
from newsvendor.inputs.readers.sql.functions import CLOCKS, FUNCTIONS, WITH_KEYWORDS
from newsvendor.inputs.readers.sql.terms import ExpressionError

SHORTEN = "Shorten it, or add the column to the file."
CALL = "call "  # This starts a function's name, so that the parser leaves the call as it is written.
_ONE_LINE = "An expression sees only the line that it is applied to."
_SUBQUERY = re.compile(r"SELECT|READ_\w+")
_AGGREGATE = re.compile(
    r"OVER|SUM|TOTAL|AVG|MIN|MAX|COUNT|MEDIAN|FIRST|LAST|CORR|LAG|LEAD|NTILE|ROW_NUMBER|\w*RANK|\w+(AGG|_VALUE)"
    r"|(STD|VAR|COVAR|QUANTILE|PERCENTILE|APPROX)\w*"
)
_GRAMMAR = """
ALL AND ANY ARRAY AS BETWEEN BOTH CASE DISTINCT DIV ELSE END FALSE FOR FROM ILIKE IN INTERVAL IS LEADING LIKE NOT NULL
OR REGEXP RLIKE THEN TRAILING TRUE WHEN
"""
_KEYWORDS = frozenset(_GRAMMAR.split())
_TEXTS = (TokenType.STRING, TokenType.BYTE_STRING, TokenType.HEREDOC_STRING)
_VALUES = (*_TEXTS, TokenType.NUMBER, TokenType.IDENTIFIER)
_OPENING = (TokenType.L_PAREN, TokenType.L_BRACKET, TokenType.CASE)
_CLOSING = (TokenType.R_PAREN, TokenType.R_BRACKET, TokenType.END)
_COMPARISONS = (TokenType.EQ, TokenType.NEQ, TokenType.GT, TokenType.GTE, TokenType.LT, TokenType.LTE)
_OPERAND_ENDS = (*_VALUES, *_CLOSING, TokenType.TRUE, TokenType.FALSE)


class _Tokenizer(Postgres.Tokenizer):
    IDENTIFIERS: ClassVar = ['"', "`"]
    KEYWORDS: ClassVar = {**Postgres.Tokenizer.KEYWORDS, "//": TokenType.DIV, "<=>": TokenType.NULLSAFE_EQ}
    COMMANDS: ClassVar = set()


def tokens_of(sql: str) -> list[Token]:
    """Return the tokens, in which any word outside our grammar is a header or an allowed function."""
    if len(sql) > MAX_EXPRESSION_LENGTH:
        raise ExpressionError(f"has {len(sql):,} characters, and the limit is {MAX_EXPRESSION_LENGTH:,}. {SHORTEN}")
    tokens = _Tokenizer(dialect="postgres").tokenize(sql)
    _check_size(tokens)
    edge = Token(TokenType.BREAK, "")
    for before, token, after in zip([edge, *tokens], tokens, [*tokens[1:], edge], strict=False):
        token.comments = []
        _classify(before, token, after)
    # The parser adds brackets of its own after a comparison, so those that the user wrote there become a call.
    marked = []
    for before, token in zip([edge, *tokens], tokens, strict=False):
        if token.token_type == TokenType.L_PAREN and before.token_type in _COMPARISONS:
            marked.append(Token(TokenType.IDENTIFIER, CALL))
        marked.append(token)
    return marked


def _check_size(tokens: list[Token]) -> None:
    free = (*_TEXTS, TokenType.NUMBER, TokenType.COMMA)
    check_parts(sum(token.token_type not in free for token in tokens))
    depth = 0
    for token in tokens:
        depth += (token.token_type in _OPENING) - (token.token_type in _CLOSING)
        if depth > MAX_EXPRESSION_NESTING:
            raise ExpressionError(
                f"nests brackets, functions and CASE more than {MAX_EXPRESSION_NESTING} deep. Write one CASE with a "
                "WHEN for each choice, or IN with a list."
            )


def check_parts(count: int) -> None:
    if count > MAX_EXPRESSION_PARTS:
        raise ExpressionError(f"has more than {MAX_EXPRESSION_PARTS:,} headers, operators and keywords. {SHORTEN}")


def _classify(before: Token, token: Token, after: Token) -> None:
    word = token.text.upper()
    is_call = after.token_type == TokenType.L_PAREN
    if token.token_type == TokenType.CARET:
        raise ExpressionError("uses ^, which is not allowed. Write POWER(a, b).")
    if token.token_type in _VALUES or not re.fullmatch(r"[^\W\d][\w ]*", word):
        return
    if before.token_type in (TokenType.ALIAS, TokenType.DCOLON):  # The word is a type.
        return
    if word in ("DATE", "DATETIME", "TIME", "TIMESTAMP") and after.token_type == TokenType.STRING:
        return
    follows_operand = before.token_type in _OPERAND_ENDS
    if (word == "FROM" and before.token_type == TokenType.L_PAREN) or (
        _SUBQUERY.fullmatch(word) and (is_call or word == "SELECT")
    ):
        raise ExpressionError(f"has a subquery. {_ONE_LINE}")
    if word == "XOR" and follows_operand:
        token.token_type = TokenType.CARET
    elif word in _KEYWORDS and (word != "DIV" or follows_operand):
        return
    elif is_call:
        _check_function(word)
        if word not in WITH_KEYWORDS:
            token.token_type, token.text = TokenType.IDENTIFIER, CALL + word
    elif before.token_type in (TokenType.STRING, TokenType.NUMBER) or word in CLOCKS:  # It may be an interval's unit.
        token.token_type = TokenType.VAR
    else:
        token.token_type = TokenType.IDENTIFIER


def _check_function(name: str) -> None:
    if _AGGREGATE.fullmatch(name):
        instead = {"MIN": " For the smaller of two, use LEAST.", "MAX": " For the larger of two, use GREATEST."}
        raise ExpressionError(f"combines several lines with {name}. {_ONE_LINE}{instead.get(name, '')}")
    if name not in FUNCTIONS:
        usual = {"TODAY": "CURRENT_DATE", "GETDATE": "CURRENT_DATE", "ISNULL": "COALESCE", "NVL": "COALESCE"}
        usual |= dict.fromkeys(["DATEADD", "DATE_ADD"], "a date plus a number of days")
        advice = (
            f" Use {usual[name]}." if name in usual else suggestion(name.lower(), sorted(map(str.lower, FUNCTIONS)))
        )
        raise ExpressionError(f"uses {name[:60]}, which is not one of the functions in docs/purchasing.md.{advice}")
