#!/bin/sh
# The CUDA image's entry point. Its backend is auto, so that work which a core does sooner stays there. But auto also
# goes on without a card, so a long-running command starts only once a card has priced, or a backend is named.
set -eu
case ${1:-} in
serve | worker | batch)
  if [ -z "${GPU_ASIAN_BACKEND:-}" ]; then
    gpu-asian price "$(dirname "$0")/trades.json" --backend cuda >/dev/null
  fi
  ;;
esac
exec gpu-asian "$@"
