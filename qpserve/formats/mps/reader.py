"""MPS and QPS, fixed and free."""

import re
from collections.abc import Iterator
from functools import partial

from qpserve.errors import InputError, LimitError, quote
from qpserve.formats.limits import Limits
from qpserve.formats.mps.matrices import Matrices
from qpserve.formats.mps.records import (
    COMMENT_SIGNS,
    LAZY_ROWS,
    UNSUPPORTED,
    NotFixedError,
    Record,
    Section,
    malformed,
    sections,
)
from qpserve.formats.mps.sides import Sides
from qpserve.formats.mps.terms import as_products, refuse_repeats
from qpserve.formats.text.assembly import problem_of
from qpserve.formats.text.model import OBJECTIVE, Model, fault, unsupported
from qpserve.formats.text.numbers import is_number
from qpserve.inputs.text import some_of
from qpserve.problem import Problem

# PuLP states the sense only in this comment.
_PULP_SENSE = re.compile(r"\n[ \t]*+\*[ \t]*+SENSE[ \t]*+:[ \t]*+(MAX|MIN)", re.I)
_SENSE = re.compile(r"(MAX|MIN)(IMI[SZ]E|IMUM)?", re.I)


def read_mps(text: str, limits: Limits) -> Problem:
    """Fields are split at spaces or, if that fails, by column, as names may then hold spaces."""
    text = "\n" + text
    failures = []
    for fixed in (False, True):
        reader = _Reader(text, limits, fixed)
        try:
            return reader.read()
        except LimitError:
            raise
        except InputError as error:
            failures.append(((reader.sections_read, error.line or 0), error.with_traceback(None)))
    # The reading that got further was the right one.
    furthest, free = max(failures, key=lambda failure: failure[0])[1], failures[0][1]
    if isinstance(furthest, NotFixedError):
        raise InputError(f"{free} Or else: {furthest}", line=free.line)
    raise furthest


class _Reader:
    def __init__(self, text: str, limits: Limits, fixed: bool) -> None:
        self.text, self.model = text, Model(limits)
        self.matrices = Matrices(text, fixed, self.model)
        self.sides = Sides(self.model, self.matrices.names)
        self.sections_read = 0
        self.objective_name: str | None = None

    def read(self) -> Problem:
        seen: set[str] = set()
        last = None
        for section in sections(self.text):
            if last is None:
                self._preamble(section)
            if section.keyword in seen and section.keyword in ("ROWS", "OBJSENSE"):
                message = f"{section.keyword} appears again. Give one problem in each file."
                raise fault(section.line, message)
            seen.add(section.keyword)
            if section.end == len(self.text) and section.keyword != "ENDATA":
                break
            self._section(section)
            self.sections_read += 1
            last = section.keyword
        else:
            if last == "ENDATA":
                return self._finished()
        message = "The file ends without ENDATA, so it may be cut short. Send the whole file."
        raise fault(self.text.rstrip().count("\n"), message)

    def _preamble(self, first: Section) -> None:
        end = self.text.rfind("\n", 0, first.start)
        for line, fields in self._free_records(Section("", "", 0, 0, end)):
            raise malformed(line, fields, "NAME or ROWS first")
        if stated := _PULP_SENSE.search(self.text, 0, end):
            self.model.sense = "maximize" if stated[1].upper() == "MAX" else "minimize"

    def _section(self, section: Section) -> None:
        match section.keyword:
            case "OBJSENSE" | "OBJSENS":
                self._sense(section)
            case "OBJNAME":
                self.objective_name = self._argument(section)
                if self.matrices.names.rows:
                    raise fault(section.line, "OBJNAME comes after ROWS. Put it before.")
            case keyword if keyword == "ROWS" or keyword in LAZY_ROWS:
                self.matrices.read_rows(section, self.objective_name)
            case "COLUMNS":
                self.matrices.read_columns(section)
            case "RHS" | "RANGES":
                take_whole = partial(self.sides.take_row_values, section.keyword)
                for line, fields in self.matrices.records(section, take_whole):
                    self.sides.read_row_values(section.keyword, line, fields)
            case "BOUNDS":
                for line, fields in self.matrices.records(section, self.sides.take_bounds):
                    self.sides.read_bound(line, fields)
            case "QUADOBJ" | "QMATRIX" | "QSECTION" | "QCMATRIX":
                self.matrices.read_quadratic(section)
            case "CSECTION":
                self.matrices.read_cone(section)
            case "NAME":
                self._name(section)
            case "ENDATA":
                self._after_end(section)
            case "SCENARIOS":
                # Its own sections follow, and would pass for the model's.
                raise unsupported(section.line, "The file has scenarios")
            case keyword if keyword in UNSUPPORTED and any(self._free_records(section)):
                raise unsupported(section.line, f"The file has {UNSUPPORTED[keyword]}")

    def _free_records(self, section: Section) -> Iterator[Record]:
        return self.matrices.records(section, free=True)

    def _after_end(self, section: Section) -> None:
        """Solvers pass over whatever follows ENDATA, but a record there was meant to count."""
        is_known = self.matrices.names.is_known
        for line, fields in self._free_records(section):
            if len(fields) > 2 and is_number(fields[-1]) and is_known(fields[-2]):
                self.model.warnings.append(
                    f"Line {line} looks like part of the problem, but comes after ENDATA and "
                    "was passed over."
                )
                return

    def _name(self, section: Section) -> None:
        for at, (line, fields) in enumerate(self._free_records(section)):
            # The name itself may stand on the next line, but a MAX must not pass for it.
            if at or section.argument or _SENSE.fullmatch(fields[-1]):
                raise malformed(line, fields, "ROWS, or OBJSENSE and then ROWS")

    def _argument(self, section: Section) -> str:
        given = [section.argument] if section.argument else []
        for line, fields in self._free_records(section):
            if given:
                raise malformed(line, fields, "the next section")
            given.append(" ".join(fields))
        return given[0] if given else ""

    def _sense(self, section: Section) -> None:
        word = self._argument(section)
        if not _SENSE.fullmatch(word):
            raise fault(section.line, f"OBJSENSE is {quote(word)}. Use MAX or MIN.")
        self.model.sense = "maximize" if word[:3].upper() == "MAX" else "minimize"

    def _finished(self) -> Problem:
        model = self.model
        if self.objective_name not in (None, model.row_names[OBJECTIVE]):
            raise InputError(
                f"OBJNAME is {quote(self.objective_name)}, but no N row has that name."
            )
        self.matrices.names.vet_undeclared()
        refuse_repeats(model)
        if model.products:
            as_products(model, self.matrices.quadratic_keywords)
        self.sides.apply()
        signs = [model.columns[sign] for sign in COMMENT_SIGNS if sign in model.columns]
        model.warn_of(signs, "opens an indented record, and so was not read as a comment")
        if free := [model.row_names[row] for row in sorted(model.left_out - {OBJECTIVE})]:
            model.warnings.append(
                f"The objective is the row {quote(model.row_names[OBJECTIVE])}. "
                f"The other N rows were left out: {some_of(free)}."
            )
        return problem_of(model)
