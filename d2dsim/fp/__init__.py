"""The mathematics of FPLinQ. Equation numbers are those of the paper."""
