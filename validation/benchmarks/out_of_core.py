"""One DuckDB run over FOLDER/rows.parquet, as a program so that its memory is its own."""

import sys

import duckdb

import otstats as ot


def main(folder: str) -> None:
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


if __name__ == "__main__":
    main(sys.argv[1])
