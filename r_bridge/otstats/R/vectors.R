# Small helpers for vectors and lists.

# One entry of each list, joined.
field <- function(lists, name) unlist(lapply(lists, `[[`, name), use.names = FALSE)

# Codes run from 1, with none left out.
sum_by <- function(x, codes) c(rowsum(as.numeric(x), codes))

zero_if_absent <- function(x) replace(x, is.na(x), 0)

normals <- function(rows, count) matrix(rnorm(rows * count), rows, count)

# Each column in falling order.
falling <- function(x) matrix(x[order(col(x), -x)], nrow(x))

# A power of two of about the size of the largest value, so that dividing by it is exact.
binary_scale <- function(x) if (any(x != 0)) 2^floor(log2(max(abs(x)))) else 1

# The number of distinct values, or any number above `most`, which the first rows mostly show.
count_distinct <- function(x, most) {
  first <- length(unique(head(x, 500)))
  if (first > most) first else length(unique(x))
}
