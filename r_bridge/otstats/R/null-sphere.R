# Equal means with any variances, from summaries: each group's rows point in a uniform direction.

sphere_null <- function(term) {
  spread <- group_spread(term)
  moments <- term$moments
  n <- dimensions <- term$n
  # Each sphere takes the dimension at which its draws have the kurtosis of sign flips.
  if (!is.null(moments$sum4)) {
    mean <- spread$own / sqrt(n)
    fourths <- moments$sum4 / moments$mse^2 + 4 * mean * moments$sum3 / moments$mse^1.5 +
      mean^2 * (6 * spread$within + spread$own^2)
    dimensions <- 3 * pmin(pmax(spread$totals^2 / pmax(fourths, 1e-300), 1), n) - 2
  }
  curved <- dimensions < normal_dimension
  sums <- function(count) {
    along <- normals(length(n), count)
    squares <- along[curved, ]^2 + rchisq(sum(curved) * count, dimensions[curved] - 1)
    along[curved, ] <- along[curved, ] / sqrt(squares / dimensions[curved])
    list(sums = along * sqrt(spread$totals / n))
  }
  robust_null(term, spread, sums, method = "sphere")
}
