"""The NumPy backend: the kernels' arithmetic in readable form, for machines with no compiler."""
