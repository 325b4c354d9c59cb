"""The tolerances that the solver's stages share, each under a name that says what it bounds.

Most are shares: a number counts as zero if it is below that share of the terms it was computed
from. A unit in the last place (ulp) is a share of about 2e-16. Settings that only steer one method,
such as step lengths, stay with that method.
"""

from math import ulp
from typing import NamedTuple


class Accuracy(NamedTuple):
    """What a point is held to: each error must be within eps_abs + eps_rel·(its size)."""

    eps_abs: float
    eps_rel: float
    # Whether a size is the constraint's own, and not that of terms which cancel in it. An auxiliary
    # solve does without this, because its result is checked in another way.
    by_own_size: bool = False
    # Whether `eps_abs` is in each constraint's own unit, which it is unless the caller gave it.
    in_own_units: bool = False
    # A unit counts only up to this. Methods aim at 1, so that large units never loosen their work.
    largest_unit: float = 1.0


# Rounding errors, from the shortest computation to the longest.

# A few operations lose a few ulps.
OPERATION_ERROR = 1e-15
# A sum of moderate length loses up to about fifty ulps of its largest term.
SUM_ERROR = 1e-14
# A number that has been through a factorisation or a projection loses up to five hundred ulps.
FACTOR_ERROR = 1e-13
# A number that many steps of a method have updated loses up to a few thousand ulps.
ACCUMULATED_ERROR = 1e-12
# Rounding the data, or a point, to float64 moves a sum by up to this share of its largest term.
DATA_ERROR = 64 * ulp(1.0)

# A side below this, and below `DATA_ERROR` of the largest value in the problem, is a zero that was
# computed as a difference. A row may miss such a side.
NOISE_SIDE = 1e-12
# A row is only rounding error if each of its entries is below this share of its column's largest,
# and below this size. So a row with entries of 1 is never taken for noise beside a big M.
NOISE_ROW_ENTRY, LARGEST_NOISE_ENTRY = 16 * ulp(1.0), 1e-6

# Convexity. These bound the least eigenvalue of P, once P is scaled to a unit diagonal.

# An eigenvalue above minus this can come from data that were written with few digits.
PRINTED_DATA_EIGENVALUE = 1e-4
# An eigenvalue above minus this can come from floating-point arithmetic alone.
ARITHMETIC_EIGENVALUE = 1e-9
# LᵀL counts as P if they differ by no more than this, with P scaled to a unit diagonal.
SQUARE_ROOT_TOLERANCE = 1e-11

# The stopping tests of the interior-point and conic loops.

# The scaled problem must be solved to this many times the tolerances. Otherwise a problem in small
# units would pass any absolute tolerance at once.
SCALED_LENIENCY = 10.0
# The gap is measured against the objective, but against no less than this share of the objective
# without its constant. Tuned on Maros-Mészáros.
LEAST_OBJECTIVE_SHARE = 1e-4

# The least weight λ/s of a constraint in the KKT matrix, which keeps its inverse finite.
LEAST_WEIGHT = 1e-100

# Active-set methods.

# A polished residual within this share of its largest term may be the rounding of the data.
POLISHED_RESIDUAL = 8 * ulp(1.0)
# Rows that are dependent but for the rounding of their entries meet at less than this angle.
DEPENDENT_ROW_ANGLE = 2e-15

# Certificates.

# A sum in a certificate must cancel to this share of its largest term, and a contradiction must be
# larger than that. The certificate is then exact for data that differ in the tenth digit.
CERTIFICATE_TOLERANCE = 1e-10
# A contradiction of at least this share of its terms is large enough for a certificate to prove.
PROVABLE_CONTRADICTION = 1e-9
# A multiplier may miss its dual cone by this share of each entry: the rounding of a long norm.
DUAL_CONE_TOLERANCE = 1e-13

# Integers.

# A bound on an integer may miss a whole number by this much, as 0.3/0.1 does.
INTEGER_BOUND_TOLERANCE = 1e-9
# A row may miss its side by this share of an integer's term, which is the rounding of that term.
INTEGER_TERM_ERROR = 4 * ulp(1.0)
# Rounding may add this share of its terms to the Lagrangian at a node: some tens of ulps.
LAGRANGIAN_ERROR = 4e-15
# A search's bound is trusted to this share of its size when it is rounded up to the next value that
# the objective can take. This is the default feasibility tolerance of HiGHS.
SEARCH_BOUND_ERROR = 1e-6


# Optimality.

# An error may be this many times its tolerance when it is measured against a constraint's own size
# or unit. By default that is 1e-6 of it. A problem in ordinary units needs no more iterations then.
OWN_SIZE_FACTOR = 100.0
# An own size counts as at least this share of the terms. With that factor, the default asks for
# twelve digits of the terms, which leaves four of float64's to the method.
LEAST_OWN_SHARE = 1e-6
# So an error within this share of `eps_rel`, and no `eps_abs`, passes whatever the sizes are.
STRICTEST_SHARE = OWN_SIZE_FACTOR * LEAST_OWN_SHARE

# A change in the last digit of x must move the gradient by no more than this, which is a hundred
# times the default tolerance. Otherwise the gradient could vanish by the luck of the last digits.
LARGEST_GRADIENT_ULP = 1e-6
# z_coneᵀ(Fx + g) may be this many times the tolerance on the gap. If it were free to cancel against
# the residuals, a far point of "maximise log x" would pass as optimal.
CONE_COMPLEMENTARITY_FACTOR = 100.0
# The error in x earns a warning if x may be wrong in its sixth decimal, or in its sixth digit if x
# is small. An error within `ACCUMULATED_ERROR` of x earns none.
VISIBLE_X_ERROR = 1e-6
# A relaxation's bound proves a local minimum global if it is within this share of the objective.
# A semidefinite program gives few digits more.
GLOBAL_GAP = 1e-6
# The searches for a conflict call a point feasible within a tenth of the default tolerances.
CONFLICT_TOLERANCE = 1e-9
