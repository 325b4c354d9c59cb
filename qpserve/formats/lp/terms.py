"""The numbers, variables and sums of terms in an LP file."""

from math import isfinite

import numpy as np

from qpserve.errors import quote
from qpserve.formats.lp.runs import Runs
from qpserve.formats.lp.tokens import INFINITY, Tokens
from qpserve.formats.text.model import OBJECTIVE, Model, fault

# Within one huge statement, the limits are checked this often.
_TERMS_BETWEEN_CHECKS = 4096


class TermReader:
    def __init__(self, tokens: Tokens, model: Model, runs: Runs) -> None:
        self.tokens, self.model, self.runs = tokens, model, runs
        self.count = 0
        """It rises whenever variables are named."""

    def _sign(self) -> float:
        tokens, sign = self.tokens, 1.0
        while tokens.next.kind == "sign":
            sign = sign if tokens.take().text == "+" else -sign
        return sign

    def value(self) -> float:
        tokens, sign = self.tokens, self._sign()
        if tokens.next.kind != "number" and tokens.next.text.lower() not in INFINITY:
            raise tokens.unexpected("Give a number here, and put all variables on the left.")
        return sign * float(tokens.take().text)

    def _coefficient(self) -> float:
        token = self.tokens.take()
        if not isfinite(value := float(token.text)):
            message = f"The coefficient {quote(token.text)} is infinite. Give a finite number."
            raise fault(token.line, message)
        return value

    def expression(self, row: int, one_line_if_constant: bool = False) -> float:
        """Add its terms to the row, and return its constant."""
        tokens, constant, before = self.tokens, 0.0, self.count
        while True:
            factor = self._sign()
            if tokens.next.kind != "number":
                self._term(row, factor)
            else:
                factor *= self._coefficient()
                if tokens.skip("*") or self._at_term():
                    self._term(row, factor)
                else:
                    constant += factor
            ended = one_line_if_constant and self.count == before and tokens.at_new_line()
            if tokens.next.kind != "sign" or ended:
                return constant
            self.count += self.runs.terms(row)

    def _at_term(self) -> bool:
        """Whether what follows a number is multiplied by it."""
        tokens = self.tokens
        if tokens.next.kind != "name":
            return tokens.next.text == "[" and tokens.next.kind == "mark"
        return not (tokens.at_new_line() and (tokens.heading() or tokens.after.text == ":"))

    def _term(self, row: int, factor: float) -> None:
        tokens = self.tokens
        if tokens.skip("["):
            self._products(row, factor)
            return
        self.model.linear.add(factor, row, self.variable(), tokens.last.line)
        if tokens.next.text in ("^", "*", "²"):
            brackets = "[ 2 x^2 ] / 2" if row == OBJECTIVE else "[ x^2 ]"
            raise tokens.unexpected(f"Put numbers first, and products in brackets: {brackets}.")

    def _products(self, row: int, factor: float) -> None:
        tokens, terms = self.tokens, self.model.products
        self.model.curved_rows.add(row)
        start = len(terms)
        while not tokens.skip("]"):
            if len(terms) > start and tokens.next.kind != "sign":
                raise tokens.unexpected("Give + or - between terms, and close the bracket.")
            if self.runs.products(row):
                self.count += 1
                continue
            value = self._sign()
            if tokens.next.kind == "number":
                value *= self._coefficient()
                tokens.skip("*")
            first = self.variable()
            terms.add(value, row, first, self._second_factor(first), tokens.last.line)
        if (factor := factor / self._divisor(row)) != 1:
            with np.errstate(over="ignore", invalid="ignore"):
                terms.coefficients()[start:] *= factor

    def _second_factor(self, first: int) -> int:
        tokens = self.tokens
        if tokens.skip("*"):
            return self.variable()
        if tokens.skip("²") or (tokens.skip("^") and (tokens.skip("2") or tokens.skip("2.0"))):
            return first
        raise tokens.unexpected("Only terms like x^2 and x * y may stand in brackets.")

    def _divisor(self, row: int) -> float:
        tokens = self.tokens
        if tokens.skip("/"):
            if tokens.next.kind != "number" or not float(tokens.next.text):
                raise tokens.unexpected("Write ] / 2.")
            return self._coefficient()
        if row == OBJECTIVE and tokens.next.kind != "eof":
            raise fault(
                tokens.last.line,
                "The objective's [ … ] lacks its / 2, and solvers differ on whether it is implied. "
                "Write [ … ] / 2, doubling the coefficients if they are not to be halved.",
            )
        return 1.0

    def variable(self) -> int:
        tokens, columns = self.tokens, self.model.columns
        name = tokens.next.text
        if name not in columns or tokens.next.kind != "name":
            if tokens.next.kind != "name" or name.lower() == "nan":
                raise tokens.unexpected("Give a finite number or a variable's name.")
            if name.count("(") != name.count(")") or name.endswith((";", ",")):
                raise tokens.unexpected("The format has no parentheses, commas or semicolons.")
            if tokens.last.kind == "sign" and tokens.at_new_line() and tokens.heading():
                raise tokens.unexpected("Give a term after the sign.")
        tokens.take()
        self.count += 1
        if not self.count % _TERMS_BETWEEN_CHECKS:
            self.model.check_size()
        return columns[name]
