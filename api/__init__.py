"""The HTTP service. Installed as gpu_asian.api."""
