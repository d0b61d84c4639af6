"""Options under a model with independent log returns. docs/methods.md derives the recursion."""
