"""Where the hot loops run: CUDA, the same kernel source on the CPU, or NumPy."""
