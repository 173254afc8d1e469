# The test of each group's count, which its interval and its funnel limits invert. A group and what
# it is compared with are two samples. One rate is fitted to both, and their squared deviates from
# it are added, as those of a likelihood ratio are. This is our extension.

far_ratio <- 1e6 # A limit that no count can reach.

# `others` are the other groups or the control, at each group's covariates; a known rate has none.
# `share` is that of a group's own count in its expected one. `tau` is for outliers. `excess` is
# that of a t over the least of those that test the same contrast.
new_rate_tests <- function(counts, others = NULL, share = 0, tau = 0) {
  none <- 0 * counts$expected
  list(counts = counts, others = others, share = none + share, tau = none + tau, excess = none)
}

some_tests <- function(tests, at) {
  tests[c("share", "tau", "excess")] <- lapply(tests[c("share", "tau", "excess")], `[`, at)
  tests$counts <- some_groups(tests$counts, at)
  if (!is.null(tests$others)) tests$others <- some_groups(tests$others, at)
  tests
}

# The signed deviates, if each group's rate were at this log ratio to the others'.
rate_t <- function(tests, log_ratio = 0) {
  counts <- tests$counts
  expecting <- function(some, mean) replace(some, "expected", list(family_of(some)$inside(mean)))
  if (is.null(others <- tests$others)) {
    counts <- expecting(counts, exp(log_ratio) * counts$expected)
    spread <- tests$tau^2 + counts$expected_variance
    t <- exact_z(counts) / sqrt(1 + spread / link_variances(counts))
  } else {
    rate <- common_rate(counts, others, exp(log_ratio))
    own <- exact_z(expecting(counts, exp(log_ratio) * rate * counts$totals))
    theirs <- exact_z(expecting(others, rate * others$totals))
    t <- sqrt(own^2 + theirs^2) * sign(own - theirs)
  }
  sign(t) * pmax(abs(t) - tests$excess, 0)
}

# The others' rate at which the quasi-likelihood is largest. It solves a quadratic. A binomial
# variance has the curvature -1 / trials, which gives Koopman's (1984) estimate.
common_rate <- function(counts, others, ratio) {
  bend <- function(some) some$curvature - (some$family == "binomial") / some$totals
  own <- ratio * counts$totals
  weight <- others$dispersion / counts$dispersion
  a <- own * others$totals * (bend(counts) + weight * bend(others))
  b <- weight * (own - counts$observed * bend(others) * others$totals) + others$totals -
    others$observed * bend(counts) * own
  c <- weight * counts$observed + others$observed
  root <- abs(b) + sqrt(pmax(b^2 + 4 * a * c, 0))
  ifelse(b > 0, 2 * c / root, root / (2 * pmax(a, 1e-100)))
}

# The ratios of observed to expected that the tests do not reject.
rate_interval <- function(tests, critical) {
  counts <- tests$counts
  log_variances <- function(some) {
    events <- inner_events(some)
    dispersion_at(some, events) * family_of(some)$variance(events) / events^2
  }
  rate <- counts$expected / counts$totals
  variance <- tests$tau^2 + log_variances(counts)
  most <- family_of(counts)$most / counts$expected
  if (!is.null(tests$others)) {
    rate <- inner_events(tests$others) / tests$others$totals
    variance <- variance + log_variances(tests$others)
    most <- Inf
  }
  centre <- log(inner_events(counts) / counts$totals / rate)
  end <- function(side) {
    beyond <- function(x, at) {
      -side * rate_t(some_tests(tests, at), centre[at] + side * x) - critical[at]
    }
    x <- zero_of(beyond, pmax(critical, 1) * sqrt(variance), 3 * max_link_span)
    1 / (tests$share + (1 - tests$share) * exp(-centre - side * x))
  }
  cbind(end(-1), pmin(end(1), most))
}

# The ratios at which each group would be significant, with counts taken as continuous.
rate_limits <- function(tests, critical) {
  expected <- tests$counts$expected
  sds <- sqrt(dispersion_at(tests$counts, expected) * family_of(tests$counts)$variance(expected))
  distance <- function(side, most) {
    beyond <- function(x, at) {
      side * t_of_events(some_tests(tests, at), expected[at] + side * x) - critical[at]
    }
    zero_of(beyond, pmax(critical, 1) * sds, most) / expected
  }
  upper <- 1 + distance(1, most_events(tests) - expected)
  cbind(pmax(1 - distance(-1, expected), 0), pmin(upper, far_ratio))
}

most_events <- function(tests) {
  counts <- tests$counts
  far <- far_ratio * (counts$expected + 1) + counts$observed
  pmin(far, family_of(counts)$most, counts$expected / pmax(tests$share, 1e-24))
}

# If the groups had these counts, and the same expected ones.
t_of_events <- function(tests, events) {
  tests$counts$observed <- events
  if (!is.null(tests$others)) tests$others <- at_their_rate(tests$others, tests$counts, tests$share)
  rate_t(tests)
}

# The others' counts, from what a group's own leaves of its expected one.
at_their_rate <- function(others, counts, share) {
  left <- (counts$expected - share * counts$observed) / (1 - share)
  events <- pmin(left / counts$totals * others$totals, family_of(others)$most)
  replace(others, "observed", list(events * (left > 1e-12 * counts$expected)))
}

# The `tests` and their `df`, with the family's variance, or with the groups' `own` dispersions.
rate_tests <- function(term, own = NULL) {
  counts <- compared_term(term)$counts
  control <- term$from_control
  df <- Inf + counts$totals
  of_expected <- counts$expected_variance / counts$dispersion * counts$variance_ratio *
    family_of(counts)$variance(counts$expected)
  if (!is.null(own)) {
    chosen <- if (is.null(control)) TRUE else control$treated
    counts <- with_dispersion(counts, own$dispersion[chosen], own$curvature[chosen])
    df <- own$df[chosen]
  }
  if (term$has_target) return(list(tests = new_rate_tests(counts), df = df))
  share <- if (is.null(control)) own_shares(term) else 0 * counts$totals
  # The error of the other terms counts as if the others were fewer.
  odds <- pmax(share / (1 - share) + of_expected / (1 - share)^2, 1e-12)
  others <- counts
  others[c("totals", "expected")] <- list(counts$totals / odds, counts$expected / odds)
  if (!is.null(own)) {
    theirs <- of_the_others(term, own, share)
    others[c("dispersion", "curvature")] <- theirs[c("dispersion", "curvature")]
    mine <- dispersion_at(counts, counts$expected)
    mine <- mine / (mine + odds * dispersion_at(others, others$expected))
    df <- pmin(1 / (mine / df + (1 - mine)^2 * theirs$inverse_df), own$most_df)
  }
  tests <- new_rate_tests(counts, at_their_rate(others, counts, share), share)
  same <- if (is.null(control)) term$same_contrast
  if (is.null(same)) return(list(tests = tests, df = df))
  # Groups that test one contrast all get the weakest of their results.
  sizes <- abs(rate_t(tests))
  tests$excess <- sizes - ave(sizes, same, FUN = min)
  list(tests = tests, df = ave(df, same, FUN = min), same_contrast = same)
}

# They leave the others a possible count, which the cells of an interaction might not.
own_shares <- function(term) {
  counts <- term$counts
  share <- pmin(pmax(ifelse(is.na(term$effect), 0.5, 1 - term$own_weights), 0), 1 - 1e-12)
  share <- pmin(share, counts$expected / pmax(counts$observed, 1e-12))
  if (counts$family != "binomial") return(share)
  pmin(share, (counts$totals - counts$expected) / pmax(counts$totals - counts$observed, 1e-12))
}

of_the_others <- function(term, own, share) {
  counts <- term$counts
  extra <- own$dispersion * own$curvature
  if (is.null(control <- term$from_control)) {
    weights <- term$weight_sums
    ratios <- inner_events(counts) / counts$expected
    squares <- function(values, left) {
      among_the_others(term, weights^2 * values) / sum(weights)^2 / pmax(left, 1e-12)^2
    }
    dispersion <- 1e-12 + among_the_others(term, weights * own$dispersion) /
      pmax(among_the_others(term, weights), 1e-24)
    curvature <- pmin(squares(ratios^2 * extra, 1 - share * ratios), max(extra))
    inverse_df <- pmin(squares(1 / own$df, 1 - share), 1 / min(own$df))
    of_terms <- counts$expected_variance / counts$dispersion / (1 - share)^2
  } else {
    dispersion <- sum(control$shares * own$dispersion[control$controls])
    curvature <- sum(control$shares^2 * extra[control$controls])
    inverse_df <- sum(control$shares^2 / own$df[control$controls])
    of_terms <- zero_if_absent(control$shared) / control$mean_weight
  }
  curvature <- curvature + of_terms * weighted.mean(extra * counts$expected, counts$expected)
  list(dispersion = dispersion, curvature = curvature / dispersion, inverse_df = inverse_df)
}
