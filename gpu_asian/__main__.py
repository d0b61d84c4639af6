"""`python -m gpu_asian` is the gpu-asian command."""

from gpu_asian.cli.main import main

main()
