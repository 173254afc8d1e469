# Quadrature, interpolation and special functions, on the log scale.

# An integrand this far below its peak, in logs, is dropped.
depth <- 28

log_sum_exp <- function(x) {
  peak <- max(x)
  if (is.finite(peak)) peak + log(sum(exp(x - peak))) else peak
}

# Gauss nodes and weights (summing to 1) from a three-term recurrence.
gauss_rule <- function(diagonal, beside) {
  n <- length(diagonal)
  jacobi <- diag(diagonal)
  jacobi[cbind(2:n, 2:n - 1)] <- beside
  decomposition <- eigen(jacobi, symmetric = TRUE)
  list(nodes = decomposition$values, weights = decomposition$vectors[1, ]^2)
}

legendre <- gauss_rule(rep(0.5, 24), 1:23 / sqrt(4 * (1:23)^2 - 1) / 2)

# The log integral of exp(f), where f has one peak. `rough` locates that peak, and `cuts`
# splits the range that matters into panels.
log_integral <- function(f, low, high, rough = f, cuts = 0:3 / 3) {
  if (high <= low) return(-Inf)
  for (round in 1:20) {
    step <- (high - low) / 30
    values <- rough(low + step * (1:30 - 0.5))
    alive <- range(which(values >= max(values) - depth))
    high <- low + step * min(alive[2] + 0.5, 30)
    low <- low + step * max(alive[1] - 1.5, 0)
    if (diff(alive) >= 15) break
  }
  edges <- low + (high - low) * cuts
  widths <- rep(diff(edges), each = 24)
  x <- rep(head(edges, -1), each = 24) + widths * legendre$nodes
  log_sum_exp(f(x) + log(widths * legendre$weights))
}

# A piecewise Chebyshev interpolant of f on [low, high].
interpolant <- function(f, low, high) {
  angles <- pi * (1:20 - 0.5) / 20
  panels <- function(low, high, level) {
    values <- vapply(low + (high - low) * (cos(angles) + 1) / 2, f, 0)
    terms <- c(cos(outer(0:19, angles)) %*% values) * c(1, rep(2, 19)) / 20
    tolerance <- if (max(values) < -750) 1e-9 * -max(values) else 2e-8
    if (max(abs(terms[19:20])) < tolerance || level == 10) return(cbind(c(low, high, terms)))
    middle <- (low + high) / 2
    cbind(panels(low, middle, level + 1), panels(middle, high, level + 1))
  }
  table <- panels(low, high, 0)
  function(x) {
    own <- table[, pmax(findInterval(x, table[1, ]), 1), drop = FALSE]
    position <- pmin(pmax(2 * (x - own[1, ]) / (own[2, ] - own[1, ]) - 1, -1), 1)
    colSums(own[-(1:2), , drop = FALSE] * cos(outer(0:19, acos(position))))
  }
}

# Base R has no complex error function. Weideman's (1994) rational series gives
# exp(z^2) erfc(z) to about 1e-15 on the right half-plane.
weideman <- local({
  scale <- sqrt(40 / sqrt(2))
  angles <- pi * (-79:79) / 80
  t <- scale * tan(angles / 2)
  samples <- exp(-t^2) * (scale^2 + t^2)
  list(scale = scale, terms = c(cos(outer(40:1, angles)) %*% samples) / 160)
})

erfcx <- function(z) {
  sum <- weideman$scale + z
  ratio <- (weideman$scale - z) / sum
  series <- 0
  for (term in weideman$terms) series <- series * ratio + term
  (2 * series / sum + 1 / sqrt(pi)) / sum
}

# pbeta's log can underflow, so far tails use the hypergeometric series.
log_beta_cdf <- function(log_x, a, b) {
  result <- log(pbeta(exp(log_x), a, b))
  for (i in which(result < -600)) {
    x <- exp(log_x[i])
    j <- 0:ceiling(min(40 / -log(max(x * (a + b) / (a + 1), x, 1e-9)), 1e7))
    series <- 1 + sum(cumprod(x * (a + b + j) / (a + 1 + j)))
    result[i] <- a * log_x[i] + b * log1p(-x) - log(a) - lbeta(a, b) + log(series)
  }
  result
}

log_f_tail <- function(f, df1, df2) {
  result <- log(pf(f, df1, df2, lower.tail = FALSE))
  far <- result < -600
  result[far] <- log_beta_cdf(-log1p(f[far] * df1 / df2), df2 / 2, df1 / 2)
  result
}

# The z with this log upper tail. Before R 4.3, qnorm has only five digits far out.
upper_deviate <- function(log_p) {
  z <- qnorm(log_p, lower.tail = FALSE, log.p = TRUE)
  far <- which(z > 25)
  for (step in 1:2) {
    z[far] <- z[far] + (pnorm(-z[far], log.p = TRUE) - log_p[far]) / (z[far] + 1 / z[far])
  }
  z
}

# By bisection, the largest values from 0 to `most` up to which a condition `holds`.
largest_where <- function(holds, most) {
  low <- numeric(length(most))
  high <- most
  for (step in 1:32) {
    middle <- (low + high) / 2
    below <- holds(middle) %in% TRUE
    low <- ifelse(below, middle, low)
    high <- ifelse(below, high, middle)
  }
  low
}

# Where each of many rising functions passes zero, from 0 to `most`; infinite if it does not.
# `rising` takes points, and which of the functions they are for. Each step is the secant's, or
# where that leaves the bracket or is slow, a bisection (Dekker, 1969).
zero_of <- function(rising, guess, most) {
  at <- seq_along(guess)
  last <- low <- 0 * at
  high <- low + most
  before <- rising(low, at)
  x <- pmin(guess, high / 2)
  found <- ifelse(before >= 0, 0, Inf)
  at <- which(before < 0 & rising(high, at) > 0)
  for (step in 0:199) {
    if (!length(at)) break
    found[at] <- here <- x[at]
    now <- rising(here, at)
    low[at] <- ifelse(now < 0, here, low[at])
    high[at] <- ifelse(now < 0, high[at], here)
    secant <- here - now * (here - last[at]) / (now - before[at])
    usable <- low[at] < secant & secant < high[at] & (step < 8 | step %% 2 == 1)
    x[at] <- ifelse(usable %in% TRUE, secant, pmin((low[at] + high[at]) / 2, 4 * here))
    last[at] <- here
    before[at] <- now
    at <- at[abs(now) > 1e-8 & high[at] - low[at] > 1e-12 * high[at]]
  }
  found
}

# Runs `code` and puts the random stream back, so that each use of it starts as it does in Python.
rewound <- function(code) {
  global <- globalenv()
  saved <- global[[".Random.seed"]]
  on.exit(if (!is.null(saved)) global[[".Random.seed"]] <- saved)
  code
}
