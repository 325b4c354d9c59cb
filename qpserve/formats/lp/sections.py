"""One reading of an LP file, section by section."""

from itertools import islice
from math import inf

from qpserve.errors import quote
from qpserve.formats.limits import Limits
from qpserve.formats.lp.dialects import SCENARIOS, dialect_heading, refuse_unknown_heading
from qpserve.formats.lp.runs import Runs
from qpserve.formats.lp.terms import TermReader
from qpserve.formats.lp.tokens import INFINITY, NameRule, Tokens
from qpserve.formats.text.model import OBJECTIVE, Model, fault, unsupported

_RELATIONS = {"<": ("<", "<=", "=<", "≤"), ">": (">", ">=", "=>", "≥"), "=": ("=", "==")}
_DIRECTION = {text: relation for relation, texts in _RELATIONS.items() for text in texts}
_REVERSED = {"<": ">", ">": "<", "=": "="}
_SENSES = ("minimize", "maximize")
# The limits are checked this often, so that a huge file is refused early at little cost.
_STATEMENTS_BETWEEN_CHECKS = 64
# HiGHS writes these headings at the margin, and indents the names under them.
_SHORT_HEADINGS = ("bin", "gen", "semi")

# A relation and a value, read as "expression relation value".
Side = tuple[str, float]


class Reading:
    def __init__(self, text: str, limits: Limits, rule: NameRule) -> None:
        self.tokens = Tokens(text, rule)
        self.model = Model(limits)
        self.runs = Runs(self.tokens, self.model)
        self.terms = TermReader(self.tokens, self.model, self.runs)
        self.only_bounded: list[int] = []
        self.only_listed: list[int] = []
        self.freed: list[int] = []
        """The variables that were called free after they were given a bound."""
        self._was_at_margin = False
        """Whether the latest heading stood at the margin."""

    def read(self) -> None:
        tokens, model = self.tokens, self.model
        lists = {
            "integers": model.integers,
            "binaries": model.binaries,
            "semi-continuous": model.semicontinuous,
        }
        if tokens.keyword() in _SENSES:
            self._objective()
        while (section := self._take_heading()) != "end":
            if section in ("constraints", "lazy constraints"):
                self._constraints(is_lazy=section != "constraints")
            elif section == "bounds":
                while not self._at_heading():
                    if not self.runs.bounds():
                        self._bound()
            elif section in lists:
                self._list(lists[section])
            else:
                self._refuse_unless_empty(section)
        self._after_end()

    def _at_heading(self) -> bool:
        return bool(self.tokens.heading() or dialect_heading(self.tokens, self.model.columns))

    def _take_heading(self) -> str:
        """Gives the section that it opens. End is left as the next token."""
        tokens = self.tokens
        self._was_at_margin = tokens.is_at_margin()
        if heading := dialect_heading(tokens, self.model.columns):
            if heading.section == SCENARIOS:
                # Its own sections follow, and would pass for the model's.
                raise unsupported(tokens.next.line, f"The file has {SCENARIOS}")
            while tokens.next.kind != "eof" and tokens.next.end <= heading.end:
                tokens.take()
            return heading.section
        if (section := tokens.keyword()) is None or section in _SENSES:
            raise tokens.unexpected("Give + or -, or start Subject To, Bounds or End.")
        if section != "end":
            tokens.take_keyword()
        return section

    def _refuse_unless_empty(self, section: str) -> None:
        tokens = self.tokens
        if tokens.next.kind == "eof":
            raise tokens.unexpected("")
        if tokens.heading() is None:
            finding = f"The file has {section}, starting with {quote(tokens.next.text)}"
            raise unsupported(tokens.next.line, finding)

    def _after_end(self) -> None:
        tokens = self.tokens
        while tokens.take().kind != "eof":
            if tokens.next.kind == "relation" or (tokens.at_new_line() and tokens.heading()):
                raise fault(tokens.next.line, "The problem goes on after End. Put End last.")

    def _objective(self) -> None:
        tokens = self.tokens
        self.model.sense = "maximize" if tokens.keyword() == "maximize" else "minimize"
        tokens.take_keyword()
        if tokens.keyword() == "several objectives":
            raise unsupported(tokens.next.line, "The file has several objectives")
        if not (tokens.at_new_line() and tokens.heading()):
            self._label()
        if not (tokens.at_new_line() and tokens.heading()):
            self.model.constant = self.terms.expression(OBJECTIVE)

    def _label(self) -> str | None:
        tokens = self.tokens
        if tokens.after.text != ":" or tokens.next.kind not in ("label", "name", "number"):
            return None
        name = tokens.take().text
        tokens.take()
        return name

    def _constraints(self, is_lazy: bool) -> None:
        tokens = self.tokens
        is_alone = not tokens.at_new_line() and tokens.after.line > tokens.next.line
        if is_lazy and is_alone and tokens.next.kind == "number":
            # Gurobi says how lazy they are.
            tokens.take()
        while not self._at_heading():
            if not self.runs.constraints():
                self._constraint()

    def _constraint(self) -> None:
        tokens, model, terms = self.tokens, self.model, self.terms
        line, before = tokens.next.line, terms.count
        row = model.add_row(self._label() or f"c{len(model.row_names)}")
        is_empty, infinity = tokens.next.kind == "relation", self._opening_infinity()
        constant = infinity[1] if infinity else 0.0 if is_empty else terms.expression(row)
        relation = self._relation()
        if is_empty or terms.count > before:
            sides = [(relation, terms.value())]
        elif infinity and self._at_last_value():
            # Only a number follows, so inf is a variable.
            model.linear.add(1.0 if constant > 0 else -1.0, row, model.columns[infinity[0]], line)
            sides, constant = [(relation, terms.value())], 0.0
        else:
            # A number came first, as in 1 <= x + y <= 2.
            sides = [(_REVERSED[relation], constant)]
            constant = terms.expression(row, one_line_if_constant=True)
            if tokens.next.kind == "relation":
                sides.append((self._relation(), terms.value()))
        _refuse_crossed(line, sides)
        for relation, value in sides:
            if relation != "<":
                model.lower[row] = value - constant
            if relation != ">":
                model.upper[row] = value - constant
        self._end_statement("Give one number on the right, and each constraint its own line.")

    def _opening_infinity(self) -> tuple[str, float] | None:
        """Takes the ±inf that is all of a constraint's left side, and gives it as it is spelt."""
        tokens = self.tokens
        word = tokens.after if tokens.next.kind == "sign" else tokens.next
        if word.text.lower() not in INFINITY or tokens.token_after(word).kind != "relation":
            return None
        return word.text, self.terms.value()

    def _at_last_value(self) -> bool:
        """Whether what is left of the line is one number."""
        tokens = self.tokens
        word = tokens.after if tokens.next.kind == "sign" else tokens.next
        return word.kind == "number" and tokens.token_after(word).line > word.line

    def _bound(self) -> None:
        tokens, model = self.tokens, self.model
        line = tokens.next.line
        sides: list[Side] = []
        if tokens.next.kind != "name" or self._at_infinity_before_a_variable():
            value = self.terms.value()
            sides.append((_REVERSED[self._relation()], value))
        known = len(model.columns)
        column = self.terms.variable()
        if column == known:
            self.only_bounded.append(column)
        if not sides and tokens.next.text.lower() == "free":
            tokens.take()
            if model.lb.get(column, -inf) > -inf or model.ub.get(column, inf) < inf:
                self.freed.append(column)
            # CBC writes -inf <= x <= 5 as x <= 5, and then x Free.
            sides = [(">", -inf), ("<", model.ub.get(column, inf))]
        elif not sides or tokens.next.kind == "relation":
            sides.append((self._relation(), self.terms.value()))
        _refuse_crossed(line, sides)
        for relation, value in sides:
            if relation != "<":
                model.lb[column] = value
            if relation != ">":
                model.ub[column] = value
        self._end_statement("Give each bound its own line, as in 0 <= x <= 4.")

    def _at_infinity_before_a_variable(self) -> bool:
        """As in inf >= x, where inf <= 4 and inf free are about a variable of that name."""
        tokens = self.tokens
        if tokens.next.text.lower() not in INFINITY or tokens.after.kind != "relation":
            return False
        third = tokens.token_after(tokens.after)
        return third.kind == "name" and third.text.lower() not in INFINITY

    def _list(self, listed: set[int]) -> None:
        tokens = self.tokens
        is_indented = tokens.last.text in _SHORT_HEADINGS
        known, start = len(self.model.columns), tokens.last.end
        while not self._at_end_of_list(is_indented):
            if not self.runs.variables(listed):
                listed.add(self.terms.variable())
        self.only_listed += range(known, len(self.model.columns))
        if unused := set(islice(reversed(self.model.columns), len(self.model.columns) - known)):
            refuse_unknown_heading(tokens.text, start, tokens.last.end, unused)

    def _at_end_of_list(self, is_indented: bool) -> bool:
        """A variable named `gen` or `bin` must not pass for the next heading."""
        tokens = self.tokens
        if heading := dialect_heading(tokens, self.model.columns):
            # One indented word under a heading at the margin is more likely an unused variable.
            is_one_word = heading.end == tokens.next.end
            return not (is_one_word and self._was_at_margin and not tokens.is_at_margin())
        if tokens.heading() is None:
            return False
        is_variable = tokens.next.text in self.model.columns and tokens.after.kind != "eof"
        return not is_variable or (is_indented and tokens.is_at_margin())

    def _end_statement(self, advice: str) -> None:
        """Else the rest of `x <= 2 + y` would become the start of the next statement."""
        tokens = self.tokens
        is_labelled = tokens.next.kind == "name" and tokens.after.text == ":"
        if not (tokens.at_new_line() or is_labelled or tokens.keyword()):
            raise tokens.unexpected(advice)
        if not len(self.model.row_names) % _STATEMENTS_BETWEEN_CHECKS:
            self.model.check_size()

    def _relation(self) -> str:
        if self.tokens.next.kind != "relation":
            raise self.tokens.unexpected("Give + or - between terms, and then <=, >= or =.")
        return _DIRECTION[self.tokens.take().text]


def _refuse_crossed(line: int, sides: list[Side]) -> None:
    if len(sides) == 2 and {sides[0][0], sides[1][0]} != {"<", ">"}:
        raise fault(line, "The two relations do not make a range. Write it like 1 <= x <= 2.")
