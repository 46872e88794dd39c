"""Samples of CUTEst, through the Python translation S2MPJ that optiprofiler ships.

Of the problems with 3 to 16 variables, an objective, at most 50 constraints and evaluations of a
few milliseconds, every third in alphabetical order is for tuning, and the next one for reports.
"""

from __future__ import annotations

import numpy as np

from ..._hosts import require
from .call import Call

_BUDGET = 200  # evaluations for each of n + 1

CONSTRAINED = {
    "tuning": """
    ALJAZZAF AVGASB BT12 BT3 BT6 BT9 CATENARY CHACONN1 CONGIGMZ CSFI2 DIPIGRI EIGENB2 EIGMINA
    FLETCHER GIGOMEZ2 HAGER3 HONG HS100MOD HS103 HS107 HS112 HS117 HS26 HS28 HS31 HS34 HS35MOD
    HS39 HS42 HS44NEW HS48 HS51 HS54 HS60 HS63 HS66 HS71 HS74 HS76I HS79 HS83 HS87 HS96 HS99
    JANNSON3 LEWISPOL LOTSCHD LUKVLE12 LUKVLI11 LUKVLI14 LUKVLI6 MADSEN MAKELA2 MCONCON MINMAXRB
    MWRIGHT POLAK1 POLAK5 QC READING4 ROBOT S268 SCW1 SPIRAL SVANBERG TRUSPYR1 ZY2
    """,
    "report": """
    ALLINITC BIGGSC4 BT13 BT4 BT7 BYRDSPHR CB2 CHACONN2 CRESC4 CVXQP1 EIGENA2 EIGENBCO EXPFITA
    GENHS28 GIGOMEZ3 HAIFAS HS100 HS101 HS104 HS108 HS113 HS118 HS268 HS29 HS32 HS35 HS36 HS40
    HS43 HS46 HS49 HS52 HS55 HS61 HS64 HS68 HS72 HS75 HS77 HS80 HS84 HS93 HS97 HUESTIS JANNSON4
    LIN LSNNODOC LUKVLE5 LUKVLI12 LUKVLI3 LUKVLI7 MADSSCHJ MANNE MIFFLIN1 MINPERM ODFITS POLAK2
    POLAK6 QCNEW READING5 ROSENMMX S365 SINROSNB STANCMIN SYNTHES1 WACHBIEG
    """,
}
BOUNDED = {
    "tuning": """
    AIRCRFTB BIGGSB1 CHEBYQAD DEGTRID DGOSPEC DIAGIQT DIAGPQT EXPLIN2 HATFLDA HS45 LEVYMONT6
    LEVYMONT9 NCVXBQP1 OSLBQP PALMER5E PALMER7E PENTDI PFIT3LS QINGB SCOND1LS TORSION2 TORSION5
    YFIT
    """,
    "report": """
    ALLINIT BOX2 CHENHARK DEGTRID2 DIAGIQB DIAGPQB EG1 EXPQUAD HATFLDB LEVYMONT LEVYMONT7
    LMINSURF NCVXBQP2 PALMER5A PALMER6A PALMER8A PFIT1LS PFIT4LS QUDLIN SINEALI TORSION3
    TORSION6
    """,
}


def call(name: str) -> Call:
    scipy = require("scipy.optimize", "bench")
    problem = require("optiprofiler.problem_libs.s2mpj", "bench").s2mpj_load(name)
    constraints = []
    if problem.m_linear_ub:
        constraints.append(scipy.LinearConstraint(problem.aub, -np.inf, problem.bub))
    if problem.m_linear_eq:
        constraints.append(scipy.LinearConstraint(problem.aeq, problem.beq, problem.beq))
    if problem.m_nonlinear_ub:
        constraints.append(scipy.NonlinearConstraint(problem.cub, -np.inf, 0))
    if problem.m_nonlinear_eq:
        constraints.append(scipy.NonlinearConstraint(problem.ceq, 0, 0))
    x0, bounds = problem.x0.clip(problem.xl, problem.xu), scipy.Bounds(problem.xl, problem.xu)
    return Call(problem.fun, x0, bounds, tuple(constraints), _BUDGET * (problem.n + 1))
