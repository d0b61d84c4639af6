"""How prices move.

Each model moves every forward by one driftless multiplier X, with X(0) = 1, and is described by its
variance clock v(t): Black is dX = X dW(v) and the square-root model is dX = sqrt(X) dW(v).
"""
