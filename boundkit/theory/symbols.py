"""The paper's symbols."""

from sympy import Symbol, sqrt, symbols

n, T = symbols("n T", positive=True, integer=True)
B, rho, omega = symbols("B rho omega", positive=True)
Ca, Cd, alpha, M1, M2, M3 = symbols("Ca Cd alpha M1 M2 M3", nonnegative=True)
mean_arrivals = Symbol("mean_arrivals", nonnegative=True)

C2 = Ca**2 + Cd**2
C = sqrt(C2)

# Constants. Each result says what they are for it.
c_lower, c1, chi, delta0, delta_bar, c_bar, H = symbols(
    "c_lower c1 chi delta0 delta_bar c_bar H", positive=True
)
psi, psi1, psi2, psi3, psi4, epsilon = symbols("psi psi1 psi2 psi3 psi4 epsilon", positive=True)
sigma, theta = symbols("sigma theta", nonnegative=True)

# Known only along a system's paths, or at one state.
drift, peak, last_arrivals, pooled, weight = symbols(
    "drift peak last_arrivals pooled weight", real=True
)

# True or false of a system.
dominated, empty_start, independent_slots, fixed_set = symbols(
    "dominated empty_start independent_slots fixed_set"
)
iid_arrivals, rate_in_set, stationary, integer_valued = symbols(
    "iid_arrivals rate_in_set stationary integer_valued"
)

IN_FORMULAS = {s.name: s for s in (n, B, Ca, Cd, rho, T, alpha, M1, M2, M3, mean_arrivals)}

LATEX = {
    Ca: r"C_{\mathrm{a}}",
    Cd: r"C_{\mathrm{d}}",
    c_lower: r"\underline{c}",
    c_bar: r"\bar{c}",
    delta_bar: r"\bar{\delta}",
    mean_arrivals: r"\Lambda_T",
    last_arrivals: r"X_T",
    drift: r"F_T",
    peak: r"P_T",
    pooled: r"W_T",
    weight: r"h(x)",
}
