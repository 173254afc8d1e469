# Binomial and Poisson counts behind one interface. `totals` are the trials or the exposures.

count_family <- function(name, totals) {
  binomial <- name == "binomial"
  most <- if (binomial) totals else Inf
  one_minus_p <- function(mean) if (binomial) (totals - mean) / totals else 1
  link <- function(mean) log(mean / totals / one_minus_p(mean))
  mean <- function(eta) totals * if (binomial) plogis(eta) else exp(pmin(eta, 600))
  inside <- function(mean) pmin(pmax(mean, 1e-12), most * (1 - 1e-12))
  divergence <- function(count, mean) {
    count * log1p(pmax((count - mean) / pmax(mean, 1e-200), 1e-16 - 1)) - (count - mean)
  }
  list(
    most = most, one_minus_p = one_minus_p, link = link, mean = mean, inside = inside,
    variance = function(mean) mean * one_minus_p(mean),
    on_boundary = function(events) events <= 0 | events >= most,
    shifted = function(from, shift) inside(mean(link(from) + shift)),
    deviances = function(events, mean) {
      2 * (
        divergence(events, mean) + if (binomial) divergence(totals - events, totals - mean) else 0
      )
    },
    # The chance of a count as far from the mean, on its side. It need not be whole.
    tail = function(events, mean) {
      above <- events > mean
      if (!binomial) {
        return(ifelse(above, pgamma(mean, events), pgamma(mean, events + 1, lower.tail = FALSE)))
      }
      many <- pmax(ifelse(above, events, totals - events), 1e-12)
      pbeta(ifelse(above, mean, totals - mean) / totals, many, totals - many + 1)
    }
  )
}

# The normal deviates of the mid-p tails (Lancaster, 1961). They are exact for no events or only
# events, and otherwise come from the saddlepoint approximation.
mid_p_scores <- function(family, events, mean) {
  squares <- pmax(family$deviances(events, mean), 0)
  root <- sign(events - mean) * sqrt(squares)
  # Twice the tanh of half the shift on the link's scale, as suits a lattice.
  up <- events * family$one_minus_p(mean)
  down <- mean * family$one_minus_p(events)
  wald <- 2 * (up - down) / (up + down) * sqrt(family$variance(events))
  limit <- (2 * family$one_minus_p(mean) - 1) / (6 * sqrt(family$variance(mean)))
  scores <- root + ifelse(abs(root) < 1e-3, limit, log(abs(wald / root)) / root)
  ends <- family$on_boundary(events)
  scores[ends] <- ifelse(events[ends] > 0, 1, -1) * upper_deviate(-squares[ends] / 2 - log(2))
  scores
}

# The normal deviates of the exact tails; 0 near the mean, where both are above a half.
exact_scores <- function(family, events, mean) {
  -qnorm(pmin(family$tail(events, mean), 0.5)) * sign(events - mean)
}
