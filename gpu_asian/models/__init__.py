"""How prices move.

Each model drives every forward by one multiplier X with a mean of 1, on a variance clock v(t): Black
is dX = X dW(v), Bachelier dX = dW(v) and the square-root model dX = sqrt(X) dW(v). Mean reversion and
jumps need more than a clock, and `AffineSpot` holds it.
"""
