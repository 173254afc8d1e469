# The paper's constants, the null distribution and the data-driven k.

order_constants <- function(n, k, null = NULL) {
  check_count(n, "n")
  check_count(k, "k")
  if (k > n) refuse("k is ", k, ", but there are only ", n, " values; use k from 1 to n.")
  if (k > max_draws) refuse("k is ", k, ", and the limit is 100,000,000; use fewer.")
  top_k_moments(n, k, read_null(null))
}

# The mean and variance of a top-k sum. Ranks count from the top. Those past k share one running
# sum, and add up to trigammas.
top_k_moments <- function(n, k, null = read_null(NULL)) {
  rank <- seq_len(max(k))
  tail <- exp(digamma(rank) - digamma(n + 1))
  quantile <- null$isf(tail)
  slopes <- cumsum(tail / null$pdf(quantile))
  list(
    mean = cumsum(quantile)[k],
    variance = cumsum((slopes / rank)^2)[k] + slopes[k]^2 * (trigamma(k + 1) - trigamma(n + 1))
  )
}

# The statistic's moments by Theorem 4.3. The paper's tables use the variance factor at k = a for
# every k.
anova_moments <- function(a, k, df, published = FALSE) {
  r <- if (published) 1 else k / a
  q <- qnorm(r / 2)^2
  mu <- pchisq(q, 3, lower.tail = FALSE)
  sigma2 <- 3 * pchisq(q, 5, lower.tail = FALSE) - 2 * q * mu + q^2 * r - (mu - q * r)^2
  moments <- top_k_moments(a, k)
  moments$variance <- moments$variance * (1 + 2 * mu^2 / sigma2 * a / df)
  moments
}

standardise <- function(statistic, moments) (statistic - moments$mean) / sqrt(moments$variance)

approximate <- function(statistic, moments, method) {
  if (method != "chi2") {
    return(p_value(pnorm(-standardise(statistic, moments), log.p = TRUE)))
  }
  if (moments$mean <= 0) refuse("method = \"chi2\" needs a null with a positive sum.")
  scale <- moments$variance / (2 * moments$mean)
  p_value(pchisq(statistic / scale, moments$mean / scale, lower.tail = FALSE, log.p = TRUE))
}

# `df` is set where the values are `scale` times a chi-square whose exact distribution is known.
read_null <- function(null) {
  if (is.null(null)) {
    return(list(
      sf = function(y) 2 * pnorm(-sqrt(y)), isf = function(p) qnorm(p / 2)^2,
      pdf = function(y) dchisq(y, 1), draw = function(n) rnorm(n)^2, df = 1, scale = 1
    ))
  }
  null <- as.list(null)
  continuous <- c(
    "beta", "cauchy", "chisq", "exp", "f", "gamma", "lnorm", "logis", "norm", "t", "unif", "weibull"
  )
  name <- check_choice(null[[1]], "The first element of null", continuous)
  member <- function(prefix, ...) {
    function(x) do.call(paste0(prefix, name), c(list(x), null[-1], list(...)))
  }
  distribution <- list(
    sf = member("p", lower.tail = FALSE), isf = member("q", lower.tail = FALSE),
    pdf = member("d"), draw = member("r"), df = NA, scale = 1
  )
  if (name %in% c("chisq", "exp", "gamma")) {
    for (df in 1:2) {
      ratio <- distribution$isf(c(0.5, 0.01)) / qchisq(c(0.5, 0.01), df, lower.tail = FALSE)
      if (abs(ratio[1] / ratio[2] - 1) < 1e-9) distribution[c("df", "scale")] <- list(df, ratio[1])
    }
  }
  distribution
}

# The distribution of max(Z, 0)^2, whose tail is the one-sided p-value of a positive Z.
one_sided_squares <- list(
  sf = function(y) ifelse(y > 0, pnorm(-sqrt(y)), 1), isf = function(p) pmin(qnorm(p), 0)^2,
  pdf = function(y) dchisq(y, 1) / 2
)

squares_on <- function(side) if (side) one_sided_squares else read_null(NULL)

# The data-driven k of Section 3.3, for values in falling order. The slack keeps rounding from
# deciding ties.
storey_k <- function(sorted, null) {
  n <- length(sorted)
  middle <- sorted[c(ceiling(n / 2), n %/% 2 + 1)]
  lambda <- mean(null$sf(middle))
  count <- sum(sorted >= middle[1] - storey_slack * abs(middle[1]))
  estimate <- (count - n * lambda - 1) / max(1 - lambda, 1e-300)
  min(max(floor(max(estimate, storey_floor(n)) + storey_slack), 1), n)
}

storey_floor <- function(n) log(n)^1.5

k_grid <- function(n) unique(c(2^(0:floor(log2(n))), n))

# The top-k sums along the grid for "adaptive"; otherwise the statistic and its k.
top_sums <- function(y, k, null) {
  sorted <- sort.int(y, decreasing = TRUE, method = "quick")
  if (identical(k, "adaptive")) return(cumsum(sorted)[k_grid(length(y))])
  if (identical(k, "storey")) k <- storey_k(sorted, null)
  c(sum(sorted[seq_len(k)]), k)
}
