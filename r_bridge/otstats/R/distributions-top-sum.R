# The exact distribution of the sum of the k largest of n chi-squares with df = 1 or 2.
#
# Given the k-th largest value q = 2 u^2, the excesses of the others over q are independent.
# Their sum's tail is a contour integral in r = sqrt(1 - 2 s), along a vertical line.

sequence_distribution <- function(n, null) {
  list(
    tail = function(t, k) p_value(log_top_sum_tail(t / null$scale, n, k, null$df)),
    null_sums = function() sequence_null_sums(n, null$df)
  )
}

excess_exponent <- function(r, u, excess, terms, df) {
  log_mgf <- if (df == 1) log(erfcx(u * r) / (erfcx(u) * r)) else -2 * log(r)
  terms * log_mgf + (r - 1) * (r + 1) * excess / 2
}

excess_saddle <- function(u, excess, terms, df) {
  r <- sqrt(2 * terms / excess)
  for (step in seq_len(if (df == 1) 3 + log10(terms) / 2 else 0)) {
    z <- pmin(u * r, 1e3)
    r <- sqrt(terms / excess * (1 + 2 * z * (1 / (sqrt(pi) * erfcx(z)) - z)))
  }
  r
}

# The line stays six steps from the poles at 0 and 1. To the right of 1 the integral is
# the tail less one.
log_excess_tail <- function(u, excess, terms, df) {
  unit <- 1 / sqrt(excess)
  saddle <- excess_saddle(u, excess, terms, df)
  left <- saddle < 1 & unit < 0.25
  line <- ifelse(
    left, pmin(pmax(saddle, 2.5 * unit), 1 - 1.5 * unit), pmax(saddle, 1 + 1.5 * unit)
  )
  peak <- excess_exponent(line, u, excess, terms, df)
  r <- line + 1i * outer(unit, (1:30 - 0.5) / 4)
  height <- exp(excess_exponent(r, u, excess, terms, df) - peak) * r / ((1 - r) * (1 + r))
  total <- rowSums(Re(height)) * unit / (2 * pi)
  ifelse(left, peak + log(abs(total)), log1p(pmax(total * exp(pmin(peak, 50)), -1)))
}

# log P(T > t). n may be fractional, which the ANOVA distribution uses.
log_top_sum_tail <- function(t, n, k, df = 1) {
  if (t <= 1e-100) return(0)
  if (t > 1e12) {
    return(log_top_sum_tail(1e12, n, k, df) + (k * df / 2 - 1) * log(t / 1e12) - (t - 1e12) / 2)
  }
  log_above <- function(u) pchisq(2 * u^2, df, lower.tail = FALSE, log.p = TRUE)
  top <- sqrt(t / (2 * k))
  beyond <- log_beta_cdf(log_above(top), k, n - k + 1)
  if (k == 1) return(beyond)

  excess <- function(u) pmax(2 * k * (top - u) * (top + u), 1e-200)
  middle <- k / (n + 1)
  log_density <- function(u) {
    dbeta(middle, k, n - k + 1, log = TRUE) + (k - 1) * (log_above(u) - log(middle)) +
      (n - k) * (pchisq(2 * u^2, df, log.p = TRUE) - log1p(-middle)) +
      dchisq(2 * u^2, df, log = TRUE) + log(4 * u)
  }
  chernoff <- function(u) {
    r <- pmin(excess_saddle(u, excess(u), k - 1, df), 1)
    log_density(u) + excess_exponent(r, u, excess(u), k - 1, df)
  }
  # A small k has a steep left edge, and a small fractional n - k a root at zero.
  cuts <- if (k < 32) c(0, 0.03, 0.1, 0.3, 0.6, 1) else 0:3 / 3
  if (n - k < 4) cuts <- c(0, 1e-5, 1e-4, 1e-3, 0.01, 0.04, 0.15, 0.4, 0.7, 1)
  inside <- log_integral(
    function(u) log_density(u) + log_excess_tail(u, excess(u), k - 1, df), 0, top, chernoff, cuts
  )
  min(log_sum_exp(c(inside, beyond)), 0)
}
