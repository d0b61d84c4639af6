"""The gpu-asian command."""
