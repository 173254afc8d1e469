# Draws from group summaries alone, for a test of equal means with any variances.

# Each group's vector of rows points in a uniform direction: Langsrud's (2005) rotation test.
sphere_sampler <- function(term) {
  squares <- group_squares(term)
  moments <- term$moments
  n <- dimensions <- term$n
  # Each sphere takes the dimension at which its draws have the kurtosis of sign flips.
  if (!is.null(moments$sum4)) {
    sums <- studentised_sums(term)
    mean <- sums / sqrt(n)
    fourths <- moments$sum4 / moments$mse^2 + 4 * mean * moments$sum3 / moments$mse^1.5 +
      mean^2 * (6 * squares$within + sums^2)
    dimensions <- 3 * pmin(pmax(squares$total^2 / pmax(fourths, 1e-300), 1), n) - 2
  }
  not_normal <- dimensions < normal_dimension
  dimensions <- dimensions[not_normal]
  new_sampler(cost = length(n), draw = function(count) {
    along <- normals(length(n), count)
    lengths <- along[not_normal, ]^2 + rchisq(length(dimensions) * count, dimensions - 1)
    along[not_normal, ] <- along[not_normal, ] / sqrt(lengths / dimensions)
    list(sums = along * sqrt(squares$total / n))
  })
}
