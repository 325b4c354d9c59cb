"""Projects the switches out of the relaxation.

In a constraint such as "at most k of these are nonzero", each binary only switches one variable on
or off, and appears in a row that counts the binaries. Keeping such binaries and their big-M rows
doubles the size of every node and adds almost nothing to the bound. So the relaxation omits them,
and the tree search enforces them by changing the bounds of the variables that they switch.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qpserve.arrays import Flags, Floats
from qpserve.solver.search.program import Program, count_in_rows, without_zeros
from qpserve.solver.search.reformulate.on_off import OnOff


class Switches(NamedTuple):
    """The omitted binaries, in the order of `on_off`, with their `costs` in the objective.

    Of those marked `counted`, at least `fewest` and at most `most` must be on.
    """

    on_off: OnOff
    costs: Floats
    counted: Flags
    fewest: int
    most: int


def without_switches(program: Program, on_off: OnOff) -> tuple[Program, Flags, Switches] | None:
    """Returns the relaxation, the variables that it keeps, and the switches that it omits.

    Returns None unless every binary of `on_off` switches one continuous variable, is off at 0, is
    absent from P, and otherwise appears only in rows of such binaries.
    """
    variables, binaries = on_off.variables, on_off.binaries
    is_switch = np.zeros(program.n, np.bool_)
    is_switch[binaries] = True
    if not 0 < len(binaries) == np.count_nonzero(is_switch) or on_off.off.any():
        return None
    if program.integer[variables].any() or np.diff(program.P.indptr)[binaries].any():
        return None
    rest = program.only_rows(np.arange(len(program.lower)) < on_off.first_link)
    is_logical = count_in_rows(rest.C, is_switch) > 0
    if count_in_rows(rest.C, ~is_switch)[is_logical].any():
        return None
    logical = rest.only_rows(is_logical)
    switches = Switches(on_off, program.q[binaries], *_count(logical, on_off))
    lb, ub, kept = program.lb.copy(), program.ub.copy(), ~is_switch
    lb[variables], ub[variables] = np.minimum(on_off.lower, 0.0), np.maximum(on_off.upper, 0.0)
    rest, (capacities, sides) = rest.only_rows(~is_logical), _capacities(logical, on_off)
    relaxation = replace(
        program,
        P=program.P[kept][:, kept],
        q=program.q[kept],
        C=sp.vstack([rest.C, capacities], format="csr")[:, kept],
        lower=np.append(rest.lower, np.full(len(sides), -np.inf)),
        upper=np.append(rest.upper, sides),
        lb=lb[kept],
        ub=ub[kept],
        integer=program.integer[kept],
    )
    return relaxation, kept, switches


def _count(logical: Program, on_off: OnOff) -> tuple[Flags, int, int]:
    """Finds the longest row that sums switches with equal weights.

    Returns its switches, and the fewest and most that may be on according to the rows with that
    sum.
    """
    C, total = logical.C, len(on_off.binaries)
    counted, fewest, most = np.zeros(total, np.bool_), 0.0, float(total)
    for row in np.argsort(-np.diff(C.indptr), kind="stable"):
        own = slice(C.indptr[row], C.indptr[row + 1])
        if (C.data[own] != C.data[own][0]).any():
            continue
        members = np.isin(on_off.binaries, C.indices[own])
        if counted.any() and (members != counted).any():
            break
        low, high = sorted(np.array([logical.lower[row], logical.upper[row]]) / C.data[own][0])
        # A count is whole, so rounding a side to the nearest whole number excludes no count.
        counted, fewest, most = members, max(fewest, np.rint(low)), min(most, np.rint(high))
    return counted, int(fewest), int(most)


def _capacities(logical: Program, on_off: OnOff) -> tuple[sp.csr_array, Floats]:
    """Σ aᵢyᵢ ≤ b with a ≥ 0 gives Σ aᵢxᵢ/upperᵢ ≤ b, as yᵢ ≥ xᵢ/upperᵢ. Only x ≥ 0 take part."""
    rows = np.isfinite(logical.upper) & (logical.C.minimum(0).sum(axis=1) == 0)
    used = (on_off.lower >= 0) & (on_off.upper > 0)
    places = on_off.binaries[used], on_off.variables[used]
    to_variables = sp.csr_array((1 / on_off.upper[used], places), shape=logical.P.shape)
    capacities = without_zeros(logical.C[rows] @ to_variables)
    kept = np.diff(capacities.indptr) > 0
    return capacities[kept], logical.upper[rows][kept]
