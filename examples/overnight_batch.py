"""Prices a year of daily WTI grids in three scenarios. If it is stopped, run it again and it resumes."""

from pathlib import Path

import gpu_asian

OUT = "year_of_grids"

if __name__ == "__main__":
    done = gpu_asian.run_batch(Path(__file__).with_name("year_of_grids.toml"), OUT)
    print(f"{done.requests:,} grids and {done.rows:,} options are in {OUT}/, and {done.failures} failed.")

    means = (
        gpu_asian.read_batch(OUT, ["scenario", "price"]).group_by("scenario").aggregate([("price", "mean")])
    )
    for row in means.sort_by("scenario").to_pylist():
        print(f"  {row['scenario']:6} mean price {row['price_mean']:.4f}")
