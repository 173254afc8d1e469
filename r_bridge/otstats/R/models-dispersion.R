# How much the rows of a model of counts vary, beside what their family allows.

# NULL where the rows cannot show it: single trials, or no more rows than parameters. `scale` is
# Pearson's estimate if that is evidently above 1, and otherwise 1. `estimate` is near to the true
# dispersion times a chi-square over its `df`.
row_dispersion <- function(data, fit) {
  family <- count_family(data$family, data$amount)
  weight_sums <- fit$information$weight_sums
  copies <- frequencies_of(data)
  df <- sum(copies[fit$interior]) - sum(weight_sums > 0)
  fitted <- ncol(fit$information$root)
  if (df <= fitted || all(family$most <= copies)) return(NULL)
  trials <- if (data$family == "binomial") {
    sum_by(data$amount * fit$interior, fit$codes)[fit$codes]
  } else {
    Inf
  }
  variances <- family$variance(fit$mean) / copies
  residuals <- (data$y - fit$mean) / copies
  left <- (1 - variances / weight_sums[fit$codes]) / (1 - 1 / trials) * (1 - fitted / df)
  total <- function(values) sum(values[fit$interior])
  # Pearson's statistic, but for rows of few events, whose squares are far from chi-square.
  weights <- copies / (variances + few_events)
  expected <- total(weights * variances * left)
  pearson <- total(weights * residuals^2)
  # Dean and Lawless's (1989) score statistic leaves out what the residuals' skew adds to that.
  score <- pearson - total(weights * (2 * family$one_minus_p(fit$mean) - 1) * residuals)
  half_variance <- total((weights * variances)^2 / copies * (1 - copies / family$most) * left)
  if (!isTRUE(half_variance > 0)) return(NULL)
  evident <- pchisq(pearson, expected, lower.tail = FALSE) < dispersion_level
  list(
    scale = if (evident) pearson / expected else 1, estimate = score / expected,
    df = expected^2 / half_variance
  )
}
