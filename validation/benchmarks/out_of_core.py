"""One DuckDB run over FOLDER/rows.parquet under a hard 2 GB limit; prints seconds and bytes."""

import re
import resource
import sys
import time
from pathlib import Path

import duckdb

import otstats as ot

LIMIT = 2 * 10**9


def main(folder: str) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (LIMIT, LIMIT))
    start = time.perf_counter()
    connection = duckdb.connect(config={"memory_limit": "600MB", "temp_directory": folder})
    summaries = connection.execute(
        "SELECT g, count(y) AS n, avg(y) AS mean, var_samp(y) AS var, skewness(y) AS skew,"
        " kurtosis(y) AS kurtosis FROM read_parquet(?) GROUP BY g",
        [f"{folder}/rows.parquet"],
    ).df()
    connection.close()
    result = ot.ot_anova_from_stats(**summaries.set_index("g"))
    if result.nobs != 10**8:
        raise AssertionError(f"Expected 1e8 rows, but {result.nobs} were summarised.")
    # ru_maxrss would carry over the peak of the parent process.
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(time.perf_counter() - start, int(peak) * 1024)


if __name__ == "__main__":
    main(sys.argv[1])
