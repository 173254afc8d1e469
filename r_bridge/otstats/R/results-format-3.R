# The intervals and funnel limits of results that releases 0.2.0 and 0.3.0 saved.
#
# Those results hold the inputs of these formulas, and a reader may ask for any level. So this file
# does not follow the engine: it reads only the saved values, and must go on giving what they gave.
# In `counts`, `narrowing` is a count's variance over its family's, and `doubt` is the variance of
# its expected count on the link's scale.

is_format_3 <- function(x) is.null(x[["format"]])

format_3_intervals <- function(x, alpha, simultaneous) {
  effect <- x$groups$effect
  if (simultaneous) alpha <- format_3_level(x$errors, alpha, max(sum(!is.na(effect)), 1))
  if (is.null(x$counts)) return(effect + outer(format_3_margin(x$errors, alpha), c(-1, 1)))
  format_3_ratios(x$counts, format_3_t(x$errors, alpha))
}

# The groups in order of their evidence, the significant ones first.
format_3_order <- function(x, alpha) {
  groups <- x$groups
  by_z <- !is.null(x$ordinary) || !is.null(x$counts)
  signed <- if (by_z) groups$z else groups$effect / x$limits$yardsticks
  first <- if (isTRUE(x$limits$single_step)) groups$p_fwer else groups$p_fwer > alpha
  order(first, -directed(signed, x$limits$side))
}

# The size of z that is significant as `score`. For measurements, each group's `margins`; for
# counts, each group's place `x`, and `limits_at(places)`.
format_3_funnel <- function(x, alpha, simultaneous) {
  known <- !is.na(x$groups$effect)
  named <- sum(known & x$groups$p_fwer <= alpha)
  tested <- if (simultaneous) sum(known) else 1
  score <- abs(qnorm(alpha / tested / (2 - abs(x$limits$side))))
  each <- format_3_level(x$errors, alpha, max(tested - named * !isTRUE(x$limits$single_step), 1))
  levels <- x$limits$levels
  if (by_draws <- simultaneous && length(levels) > 1 && alpha >= levels[1]) {
    critical <- x$limits$critical[, min(named + 1, ncol(x$limits$critical))]
    score <- approx(levels, critical, alpha, rule = 2)$y / sqrt(c(x$ordinary$boost, 1)[1])
  }
  tails <- x$ordinary$tails
  t <- if (length(tails)) sqrt(expm1(pmin(tails * score^2, 200)) / tails) else score
  if (!is.null(x$counts)) {
    return(format_3_count_funnel(x, score, if (length(tails)) t else format_3_t(x$errors, each)))
  }
  drawn <- by_draws || length(tails)
  margins <- if (drawn) t * x$limits$yardsticks else format_3_margin(x$errors, each)
  list(score = score, margins = margins)
}

format_3_count_funnel <- function(x, score, critical) {
  every <- x$counts
  control <- !is.null(x$control)
  own <- length(every$dispersion) > 1
  if (control || own) score <- median(critical)
  over <- function(counts, dispersion) {
    names <- c("observed", "expected", "totals")
    replace(counts, c(names, "dispersion"), c(lapply(counts[names], `/`, dispersion), 1))
  }
  if (own) every <- over(every, every$dispersion)
  if (moderated <- own && is.null(x$ordinary)) {
    noise <- (critical / score)^2
    factor <- if (control) 1 else format_3_error_factor(every)
    every <- replace(over(every, noise * factor), "doubt", list(every$doubt * noise * control))
  }
  typical <- function(values) median(values[!is.na(x$groups$effect)])
  limit <- function(z, at) {
    counts <- replace(every, c("expected", "totals", "narrowing", "doubt"), list(
      at, at * typical(every$totals / every$expected), typical(every$narrowing),
      typical(every$doubt)
    ))
    format_3_ratio_at(counts, z, function(counts) {
      if (control) return(z + format_3_ratios(counts, score)[, 1 + (z < 0)] - 1)
      format_3_z(counts, moderated, c(x$ordinary$tau, 0)[1])
    })
  }
  list(x = every$expected, limits_at = function(at) cbind(limit(-score, at), limit(score, at)))
}

format_3_tail <- function(errors) if (c(errors[["side"]], 0)[1]) 1 else 0.5

format_3_t <- function(errors, alpha) -qt(alpha * format_3_tail(errors), errors$df)

format_3_margin <- function(errors, alpha) {
  squares <- qnorm(pmin(pmax(alpha * format_3_tail(errors), 1e-300), 0.5))^2
  far <- if (format_3_tail(errors) == 1) squares else pmax(squares - 3, 0)
  errors$se * (errors$stretch * format_3_t(errors, alpha) + errors$skew * far)
}

format_3_level <- function(errors, alpha, count) {
  if (is.null(errors$loadings) || count == 1) return(alpha / count)
  t <- dunnett_critical(errors$loadings, errors$df, format_3_tail(errors) < 1, alpha)
  pt(-t, errors$df) / format_3_tail(errors)
}

format_3_error_factor <- function(counts) {
  variance <- count_family(counts$family, counts$totals)$variance(counts$expected)
  1 + counts$doubt * variance * counts$narrowing^2
}

# Exact limits on each ratio, widened on the log scale by its expected count's error.
format_3_ratios <- function(counts, z) {
  family <- count_family(counts$family, counts$totals)
  scale <- counts$dispersion
  tail <- pmax(pnorm(-z), 1e-300)
  x <- counts$observed / scale
  n <- counts$totals / scale
  ends <- if (counts$family == "poisson") {
    cbind(qgamma(tail, x), qgamma(tail, x + 1, lower.tail = FALSE))
  } else {
    n * cbind(qbeta(tail, x, n - x + 1), qbeta(tail, x + 1, n - x, lower.tail = FALSE))
  }
  shared <- counts$doubt * (counts$narrowing * family$one_minus_p(counts$expected))^2
  centre <- ifelse(x > 0, x, ends[, 2] / 10)
  reach <- sqrt(log(ends / centre)^2 + z^2 * shared)
  ends <- scale * centre * exp(cbind(-reach[, 1], pmin(reach[, 2], 600)))
  if (length(scale) > 1) {
    margins <- z * sqrt(scale * family$variance(counts$expected) + shared * counts$expected^2)
    gap <- counts$observed - counts$expected
    ends[gap > 0, 1] <- pmin(pmax(counts$observed - margins, 0), ends[, 1])[gap > 0]
    ends[gap < 0, 2] <- pmax(counts$observed + margins, ends[, 2])[gap < 0]
  }
  cbind(ends[, 1], pmin(ends[, 2], family$most)) / counts$expected
}

format_3_z <- function(counts, moderated, tau) {
  family <- count_family(counts$family, counts$totals)
  variance <- family$variance(counts$expected)
  if (moderated) {
    exact <- exact_scores(family, counts$observed, counts$expected)
    exact <- pmin(pmax(exact, qnorm(1e-300)), -qnorm(1e-300))
    pearson <- (counts$observed - counts$expected) / sqrt(variance)
    return(ifelse(abs(exact) < abs(pearson), exact, pearson) / sqrt(format_3_error_factor(counts)))
  }
  inner <- (counts$expected + counts$observed * variance) / (variance + 1)
  shared <- (counts$doubt + tau^2) * counts$narrowing *
    (variance * family$variance(inner)^2)^(1 / 3)
  mid_p_scores(family, counts$observed, counts$expected) /
    sqrt(counts$narrowing * (counts$dispersion + shared))
}

# The ratios that have the score z, in a straight line between whole counts.
format_3_ratio_at <- function(counts, z, score_of) {
  most <- pmin(count_family(counts$family, counts$totals)$most, 1e6 * (counts$expected + 1))
  low <- counts$expected * (z > 0)
  high <- if (z > 0) most else counts$expected
  at <- function(count) score_of(replace(counts, "observed", list(pmin(count, most))))
  for (step in 1:50) {
    middle <- (low + high) / 2
    below <- at(floor(middle))
    beyond <- below + middle %% 1 * (at(floor(middle) + 1) - below) > z
    low <- ifelse(beyond, low, middle)
    high <- ifelse(beyond, middle, high)
  }
  ifelse(high < most, high / counts$expected, 1e6)
}
