"""Whether the dense engine is to solve a problem, by the time that each method would take.

Times are in microseconds on one core. The constants are fitted to the Maros-Mészáros problems of
up to 600 variables and to the families of `benchmarks.latency`. Only their ratios matter.
"""

import numpy as np

from qpserve.options import Options
from qpserve.problem import Problem
from qpserve.solver.active_set.solver import workspace_words
from qpserve.solver.core.control import Control

# The dense engine: for each entry of the matrices, and for each of n³ and mn².
_DENSE_ENTRY, _DENSE_VARIABLES, _DENSE_ROWS = 5e-3, 1e-4, 3e-4
# Its pivots slow down as the matrices outgrow the processor's caches, by up to this factor.
_CACHED_ENTRIES, _MOST_CACHE_PENALTY = 1e6, 3
# A problem this small costs it less than a tenth of any solve by the interior point.
_TINY_ENTRIES = 400
# With more variables than this that neither P nor an equality holds, a problem is much like an LP.
# Three in four of those have many solutions, which `auto` leaves to the interior point.
_FEW_FLAT = 8
# The interior point: for any problem, for each constraint, each nonzero, and each flop of a factor.
_SPARSE_START, _SPARSE_CONSTRAINT, _SPARSE_ENTRY, _SPARSE_FLOP = 200.0, 2.0, 0.25, 1e-4
# Asked for by name, the dense engine may take this long before the sparse one takes its place.
_PATIENCE = 1e6
# Matrices of more entries than this, which is 400 MB, are not made dense.
_MOST_ENTRIES = 50_000_000
# The density of a dense array is judged from every so many entries: a prime, to cross the columns.
_SAMPLE_STEP = 37


def suits_dense_engine(problem: Problem, options: Options, control: Control, solves: int) -> bool:
    """`solves` is how many are expected to share the cost of a cold start."""
    asked = options.method == "active_set"
    if not (asked or _is_free_to_choose(options, control)) or not problem._plain:
        return False
    n, m = problem.n, problem._equalities + problem._inequalities
    entries = n * (n + m)
    if entries > _MOST_ENTRIES:
        return False
    if control.memory_limit and 8 * (entries + workspace_words(n, m)) > control.memory_limit:
        return False
    if entries <= _TINY_ENTRIES:
        return True
    if not asked and solves == 1 and _flat_variables(problem) > problem._equalities + _FEW_FLAT:
        return False
    each_row = _DENSE_ROWS * min(1 + entries / _CACHED_ENTRIES, _MOST_CACHE_PENALTY)
    dense = _DENSE_ENTRY * entries + n * n * (_DENSE_VARIABLES * n + each_row * m) / solves
    return dense < (_PATIENCE if asked else _SPARSE_START) or dense < _sparse_time(problem, n + m)


def _is_free_to_choose(options: Options, control: Control) -> bool:
    """The caller of `auto` who counts iterations, traces or starts them means another method's."""
    unchanged = options.max_iter is None and not options.trace and options.x0 is None
    return options.method == "auto" and unchanged and control.may_choose_active_set


def _flat_variables(problem: Problem) -> int:
    if problem._dense is not None:
        return problem.n - int(np.count_nonzero(problem._dense.diagonal()))
    starts = problem._P.indptr
    return int(np.count_nonzero(starts[1:] == starts[:-1]))


def _sparse_time(problem: Problem, size: int) -> float:
    if problem._dense is None:
        nonzeros = sum(len(each.values) for each in (problem._P, problem._A, problem._G))
    else:
        nonzeros = _SAMPLE_STEP * int(np.count_nonzero(problem._dense.ravel()[::_SAMPLE_STEP]))
    each_nonzero = _SPARSE_ENTRY + _SPARSE_FLOP * nonzeros / size
    return _SPARSE_START + _SPARSE_CONSTRAINT * size + each_nonzero * nonzeros
