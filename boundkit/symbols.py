"""The sympy symbols of the bounds' expressions, for `subs` and `diff`."""

from boundkit.theory.symbols import M1, M2, M3, B, Ca, Cd, T, alpha, mean_arrivals, n, omega, rho

__all__ = ["M1", "M2", "M3", "B", "Ca", "Cd", "T", "alpha", "mean_arrivals", "n", "omega", "rho"]
