# Group moments and standardised effects.

# A decimal of at most 15 digits can be recovered from its double, so a response typed with
# many common leading digits loses none of the others. Returns deviations and their origin.
strip_leading_digits <- function(y) {
  largest <- max(abs(y))
  if (largest > 1e-7 && largest < 1e14 && diff(range(y)) < 1e-3 * largest) {
    scale <- 10^(14 - floor(log10(largest)))
    digits <- round(y * scale)
    if (all(digits / scale == y)) return(list(y = (digits - min(digits)) / scale, origin = min(y)))
  }
  list(y = y, origin = 0)
}

# Deviations are measured from a member of each group, which is exact for constant groups
# and keeps the digits of a response far from zero. Sums are in units of `unit`.
group_moments <- function(y, codes) {
  largest <- max(abs(y))
  unit <- if (largest > 1e15 || (largest > 0 && largest < 1e-15)) 2^floor(log2(largest)) else 1
  y <- y / unit
  n <- as.numeric(tabulate(codes))
  member <- y[match(seq_along(n), codes)]
  deviation <- y - member[codes]
  shift <- c(rowsum(deviation, codes)) / n
  residuals <- deviation - shift[codes]
  sums <- unname(rowsum(cbind(residuals^2, residuals^3, residuals^4), codes))
  origin <- member[which.max(n)]
  df <- length(y) - length(n)
  list(
    n = n, offsets = member - origin + shift, origin = origin, unit = unit, df = df,
    sum2 = sums[, 1], sum3 = sums[, 2], sum4 = sums[, 3], mse = sum(sums[, 1]) / df,
    residuals = residuals
  )
}

centre <- function(means, weights) means - sum(means * weights) / sum(weights)

welch_f <- function(moments) {
  usable <- moments$sum2 > 0
  n <- moments$n[usable]
  a <- length(n)
  if (a < 2) return(c(NA, NA, NA))
  weights <- n * (n - 1) / moments$sum2[usable]
  spread <- sum((1 - weights / sum(weights))^2 / (n - 1)) / (a^2 - 1)
  between <- sum(weights * centre(moments$offsets[usable], weights)^2) / (a - 1)
  c(between / (1 + 2 * (a - 2) * spread), a - 1, 1 / (3 * spread))
}
