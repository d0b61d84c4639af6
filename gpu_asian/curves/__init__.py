"""Functions of time: how users write them, and how they are interpolated and integrated."""
