# The distribution of the one-way statistic under normal errors. `shares` holds n_i / N.

anova_distribution <- function(shares, df) {
  list(
    tail = function(t, k) anova_tail(t, k, shares, df),
    null_sums = function() anova_null_sums(shares, df)
  )
}

anova_tail <- function(t, k, shares, df) {
  a <- length(shares)
  if (k == a) return(p_value(log_f_tail(t / (a - 1), a - 1, df)))
  if (a < closed_form_groups) return(few_groups_tail(t, k, shares, df))
  p_value(log_ratio_tail(t, k, shares, df))
}

# The n for which T B / W matches a moment of the effects' variances 1 - n_i / N.
effective_count <- function(shares, k) {
  a <- length(shares)
  power <- max(2, 8 %/% k)
  deficit <- -sum(expm1(power * log1p(-shares)))
  average <- -a * expm1(sum(log1p(-1 / (a + 2 * (seq_len(power) - 1)))))
  a - min((average - deficit) / (average - 1), 1 - 1e-6)
}

# Logs of the quantiles of a gamma variable with mean 1 that leave exp(-deep) in each tail.
gamma_range <- function(shape, deep) {
  rate <- deep / shape
  lower <- if (rate > 30) -1 - rate else log(qgamma(-deep, shape, shape, log.p = TRUE))
  c(lower, log(qgamma(-deep, shape, shape, lower.tail = FALSE, log.p = TRUE)))
}

# log P(T B / W > t): T is the top-k sum of n chi-squares, B is beta, W is chi-square / df.
log_ratio_tail <- function(t, k, shares, df) {
  log_t <- log(max(t, 1e-12))
  n <- effective_count(shares, k)
  shape1 <- (length(shares) - 1) / 2
  shape2 <- n / 2 - shape1
  moments <- top_k_moments(length(shares), k)
  shape <- moments$mean^2 / moments$variance
  half <- df / 2
  # How deep the answer would lie if T were gamma, which overstates it.
  deep <- function(log_t) {
    ratio <- max(exp(log_t) / moments$mean, 1)
    w <- (half + shape) / (half + shape * ratio)
    depth - half * log(w) - shape * log(w * ratio)
  }
  highest <- gamma_range(half, depth)[2]
  upper <- min(
    log_t + highest + depth / shape1,
    log(moments$mean + sqrt(2 * moments$variance * deep(log_t)) + 2 * deep(log_t))
  )
  lower <- max(
    log(moments$mean) + gamma_range(shape, depth)[1],
    min(log_t + gamma_range(half, deep(log_t))[1], upper - 0.1)
  )
  log_tail <- interpolant(
    function(x) log_top_sum_tail(exp(x), n, k), lower, max(upper, lower + 0.1)
  )
  log_height <- dgamma(1, half, half, log = TRUE)
  given_beta <- function(x) {
    f <- function(w) log_height + half * (w - expm1(w)) + log_tail(x + w)
    lowest <- gamma_range(half, deep(x))[1]
    edges <- pmin(pmax(c(lower, upper) - x, lowest), highest)
    log_sum_exp(c(log_integral(f, lowest, edges[1]), log_integral(f, edges[1], edges[2])))
  }
  # Gauss-Laguerre over y = -log B, tilted by the slope of the tail.
  rate <- shape1 * (1 + 2 * max(given_beta(log_t) - given_beta(log_t + 0.5 / shape1), 0))
  rule <- gauss_rule(2 * (0:15) + shape2, sqrt(1:15 * (0:14 + shape2)))
  y <- rule$nodes / rate
  terms <- log(rule$weights) + (shape2 - 1) * log(-expm1(-y) / y) + (rate - shape1) * y +
    vapply(log_t + y, given_beta, 0)
  min(log_sum_exp(terms) + lgamma(shape2) - shape2 * log(rate) - lbeta(shape1, shape2), 0)
}

# Null squared effects with known variance, one draw a column, each in falling order.
null_squares <- function(shares, draws) {
  shares <- sort(shares)
  x <- matrix(qnorm(runif(length(shares) * draws)), length(shares))
  falling((x - outer(sqrt(shares), colSums(x * sqrt(shares))))^2)
}

# The top-k share is independent of F, so the F tail is averaged over draws of the share.
few_groups_tail <- function(t, k, shares, df, draws = few_groups_draws) {
  a <- length(shares)
  average <- function(log_terms, counts = 1) {
    log_mean <- log_sum_exp(c(log_terms + log(counts), -Inf)) - log(draws)
    second <- sum(counts * exp(2 * (log_terms - log_mean))) / draws
    error <- if (length(log_terms)) sqrt(max(second - 1, 0) / draws) else Inf
    p_value(min(log_mean, 0), error, draws)
  }
  given_share <- function(share) log_f_tail(t / ((a - 1) * share), a - 1, df)
  squares <- rewound(null_squares(shares, draws))
  # Neighbouring draws are pooled by the hundred, as the F tail is smooth and costly.
  share <- matrix(sort(colSums(squares[seq_len(k), , drop = FALSE]) / colSums(squares)), 100)
  pooled <- c(head(colMeans(share), -1), share[, ncol(share)])
  plain <- average(given_share(pooled), rep(c(100, 1), c(ncol(share) - 1, 100)))
  if (plain$error <= few_groups_error) return(plain)

  # Far out, inflate k random groups, keep the draws in which they lead, and reweight.
  inflation <- max(t * (df + k) / (k * (df + t)), 1)
  variance <- rep(c(inflation, 1), c(k, a - k))
  u <- rewound(matrix(runif(2 * a * draws), ncol = 2))
  dealt <- matrix(rep(sort(shares), draws)[order(rep(seq_len(draws), each = a), u[, 1])], a)
  x <- matrix(qnorm(u[, 2]), a) * sqrt(variance)
  along <- colSums(x * sqrt(dealt)) / colSums(dealt * variance)
  squares <- (x - sqrt(dealt) * outer(variance, along))^2
  rows <- split(squares, row(squares))
  kept <- do.call(pmin, rows[1:k]) > do.call(pmax, rows[-(1:k)])
  rest <- (colSums(squares[-(1:k), , drop = FALSE]) / colSums(squares))[kept]
  held <- colSums(dealt[1:k, , drop = FALSE])[kept]
  log_weight <- (a - 1) / 2 * log(rest + (1 - rest) / inflation) -
    (log(held + (1 - held) / inflation) - (k - 1) * log(inflation)) / 2
  tilted <- average(lchoose(a, k) + log_weight + given_share(1 - rest))
  if (tilted$error < plain$error) tilted else plain
}
