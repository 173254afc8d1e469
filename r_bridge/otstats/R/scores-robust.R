# The robust test's score, which assumes no common variance or shape. It is our extension.

# The pooled score, with each square divided by a power of its group's own variance. A draw keeps
# each group's total sum of squares, so its within-group one follows from its sum.
robust_score <- function(term, squares) {
  pooled <- pooled_score(term)
  exponents <- variance_exponents(term$moments)
  divisors <- function(within) exp(log(shrunken_variances(within, term$n)) * exponents)
  of_draws <- function(z, draws) {
    weights <- 1 / divisors(squares$total - draws$sums^2)
    if (is.null(term$solver)) return(drawn_scores(z, weights))
    drawn_scores(z, weights * term$inflation, function() drawn_scores(t_of(term, z), weights))
  }
  sds <- sqrt(divisors(squares$within))
  group_score(term$z / sds, pooled$per_group / sds, pooled$test_se * sds, of_draws, term$inflation)
}

# Each group's variance, shrunk towards the pooled one and never below it. With skewed errors a low
# variance comes with a mean on the short-tailed side, which dividing by it would make extreme.
shrunken_variances <- function(within, n) pmax((within + pooled_df) / (n - 1 + pooled_df), 1)

# A higher exponent evens the groups out, which gains power. Under skew it also biases each score,
# and the biases add up over the groups.
variance_exponents <- function(moments) {
  n <- moments$n
  skew <- assumed_skew
  if (!is.null(moments$sum3)) skew <- sqrt(pooled_skewness(moments)^2 + 6 / expected_cubes(n))
  by_size <- sqrt(pmax(n / exponent_size, 1) * (1 + pooled_df / pmax(n - 1, pooled_df)))
  exponents <- pmin(skew_allowance * by_size / skew / length(n)^(1 / 3), max_exponent)
  ifelse(exponents < min_exponent, 0, exponents)
}
