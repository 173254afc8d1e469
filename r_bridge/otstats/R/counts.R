# Units' observed and expected counts: their scores, intervals and limits.
#
# `counts` has `observed`, `expected` and `totals`, the trials or exposures. `narrowing` is the
# variance over the family's, which is below 1 where a unit's rows differ in risk. `doubt` is the
# variance that estimating the covariates gives the expected count, on the link's scale.

count_family <- function(name, totals) {
  binomial <- name == "binomial"
  most <- if (binomial) totals else Inf
  rest <- function(mean) if (binomial) (totals - mean) / totals else 1
  link <- function(mean) log(mean / totals / rest(mean))
  mean <- function(eta) totals * if (binomial) plogis(eta) else exp(pmin(eta, 600))
  inside <- function(mean) pmin(pmax(mean, 1e-12), most * (1 - 1e-12))
  divergence <- function(count, mean) {
    count * log1p((count > 0) * (count - mean) / pmax(mean, 1e-200)) - (count - mean)
  }
  list(
    most = most, rest = rest, link = link, mean = mean, inside = inside,
    variance = function(mean) mean * rest(mean),
    at_an_end = function(events) events <= 0 | events >= most,
    shifted = function(from, shift) inside(mean(link(from) + shift)),
    deviances = function(events, mean) {
      2 * (
        divergence(events, mean) + if (binomial) divergence(totals - events, totals - mean) else 0
      )
    },
    sample = function(mean) {
      0 * mean + if (binomial) rbinom(length(mean), totals, mean / totals) else rpois(
        length(mean), mean
      )
    }
  )
}

family_of <- function(counts) count_family(counts$family, counts$totals)

# The normal deviates of the mid-p tails: exact at the ends, else by the saddlepoint.
mid_p_scores <- function(family, events, mean) {
  squares <- pmax(family$deviances(events, mean), 0)
  root <- sign(events - mean) * sqrt(squares)
  # Twice the tanh of half the shift on the link's scale, as suits a lattice.
  up <- events * family$rest(mean)
  down <- mean * family$rest(events)
  wald <- 2 * (up - down) / (up + down) * sqrt(family$variance(events))
  limit <- (2 * family$rest(mean) - 1) / (6 * sqrt(family$variance(mean)))
  scores <- root + ifelse(abs(root) < 1e-3, limit, log(abs(wald / root)) / root)
  ends <- family$at_an_end(events)
  scores[ends] <- ifelse(events[ends] > 0, 1, -1) * upper_deviate(-squares[ends] / 2 - log(2))
  scores
}

# Each unit's effect on the link's scale, and a variance such that their quotient is its score.
on_link_scale <- function(counts) {
  family <- family_of(counts)
  variance <- family$variance(counts$expected)
  # Drawing the count towards its mean keeps the shift finite at the ends.
  inner <- counts$expected + (counts$observed - counts$expected) * variance / (variance + 1)
  information <- (variance * family$variance(inner)^2)^(1 / 3)
  scores <- mid_p_scores(family, counts$observed, counts$expected)
  list(
    x = scores / counts$narrowing / sqrt(information),
    variances = counts$dispersion / (counts$narrowing * information) + counts$doubt
  )
}

count_scores <- function(counts, tau = 0) {
  found <- on_link_scale(counts)
  found$x / sqrt(found$variances + tau^2)
}

shift_counts <- function(counts, shift) {
  counts$expected <- family_of(counts)$shifted(counts$expected, shift * counts$narrowing)
  counts
}

some_units <- function(counts, chosen) {
  for (name in c("observed", "expected", "totals", "narrowing", "doubt")) {
    x <- counts[[name]]
    counts[[name]] <- if (is.matrix(x)) x[chosen, , drop = FALSE] else x[chosen]
  }
  counts
}

# The number of events in all, or of non-events if those are fewer.
rarer_total <- function(counts) {
  min(sum(counts$observed), sum(family_of(counts)$most) - sum(counts$observed))
}

log_doubt <- function(counts) {
  counts$doubt * (counts$narrowing * family_of(counts)$rest(counts$expected))^2
}

# With half a count where there is none.
ratio_se <- function(counts) {
  family <- family_of(counts)
  inner <- pmin(pmax(counts$observed, 0.5), family$most - 0.5)
  sqrt(counts$dispersion * family$variance(inner) + inner^2 * log_doubt(counts)) / counts$expected
}

# Garwood's or Clopper and Pearson's bounds, widened on the log scale by the expected count's doubt.
ratio_interval <- function(counts, alpha) {
  scale <- counts$dispersion
  x <- counts$observed / scale
  n <- counts$totals / scale
  ends <- if (counts$family == "poisson") {
    cbind(qgamma(alpha / 2, x), qgamma(alpha / 2, x + 1, lower.tail = FALSE))
  } else {
    n * cbind(qbeta(alpha / 2, x, n - x + 1), qbeta(alpha / 2, x + 1, n - x, lower.tail = FALSE))
  }
  centre <- ifelse(x > 0, x, ends[, 2] / 10)
  reach <- sqrt(log(ends / centre)^2 + qnorm(alpha / 2)^2 * log_doubt(counts))
  upper <- pmin(scale * centre * exp(pmin(reach[, 2], 600)), family_of(counts)$most)
  cbind(scale * centre * exp(-reach[, 1]), upper) / counts$expected
}

# The ratios at which units like the median one, but with these expected counts, have this score.
ratio_limit <- function(counts, expected, score, tau) {
  counts[c("totals", "narrowing", "doubt", "expected")] <- list(
    expected * median(counts$totals / counts$expected), median(counts$narrowing),
    median(counts$doubt),
    expected
  )
  most <- pmin(family_of(counts)$most, 1e6 * (expected + 1))
  low <- expected * (score > 0)
  high <- if (score > 0) most else expected
  at <- function(count) count_scores(replace(counts, "observed", list(pmin(count, most))), tau)
  for (step in 1:50) {
    middle <- (low + high) / 2
    # The saddlepoint is for whole counts; go in a straight line between them.
    below <- at(floor(middle))
    beyond <- below + middle %% 1 * (at(floor(middle) + 1) - below) > score
    low <- ifelse(beyond, low, middle)
    high <- ifelse(beyond, middle, high)
  }
  ifelse(high < most, high / expected, 1e6)
}
