"""Checks an installed copy from outside the checkout: check_install.py BACKEND EXAMPLES_FOLDER."""

import json
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np

import gpu_asian
from gpu_asian.api.app import create_app
from gpu_asian.api.routes import desk
from gpu_asian.backends import cuda_source


def priced(*flags: str) -> tuple[dict[str, list[list[float]]], str]:
    curve = ["--curve", f"{sys.argv[2]}/wti_curve.csv", "--product", "CL", "--vol", "0.3"]
    command = [
        Path(sysconfig.get_path("scripts"), "gpu-asian"),
        "grid",
        *curve,
        "--model",
        "square-root",
        *flags,
    ]
    done = subprocess.run([*command, "--format", "json"], capture_output=True, text=True, check=True)
    return json.loads(done.stdout), done.stderr


package = Path(gpu_asian.__file__).parent
assert package.resolve().is_relative_to(Path(sys.prefix).resolve()), package
assert (package / "py.typed").exists()
assert gpu_asian.products()["BRN"].roll == "next"  # the data file is installed
assert "__global__" in cuda_source.source()
assert "/v1/grid" in create_app().openapi()["paths"]
assert all(
    desk.files()[name].is_file() for name in ("index.html", "main.js", "example.json", "plotly.min.js")
)

inverted, messages = priced()
simulated, _ = priced("--paths", "20000")
assert inverted["backend"] == sys.argv[1], inverted["backend"]
assert ("Running on the numpy backend" in messages) == (sys.argv[1] == "numpy"), messages
assert np.shape(inverted["prices"]) == (72, 61)
apart = abs(np.subtract(simulated["prices"], inverted["prices"]))
assert (apart < 5 * np.array(simulated["error_estimates"])).all()
print(f"72 x 61 on {inverted['backend']}, by transform and by simulation")
