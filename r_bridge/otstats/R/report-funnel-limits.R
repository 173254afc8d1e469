# Where each group stands in a funnel, and the limits of chance there.

funnel_limits <- function(x, alpha = 0.05, simultaneous = TRUE) {
  levels <- findings_at(x, alpha, simultaneous)
  table <- x$groups[c(if (is.null(x$counts)) "n" else "expected", "effect")]
  for (found in levels) {
    ends <- own_limits(funnel_of(x, found), found)
    if (found$baseline) ends <- round(ends, 12) # A bisection never quite reaches 0.
    if (x$limits$side > 0) ends[, 1] <- pmin(ends[, 1], if (found$baseline) 0 else -Inf)
    open <- x$limits$side < 0 | (found$baseline & ends[, 2] >= 1e6)
    ends[, 2] <- ifelse(open, pmax(ends[, 2], Inf), ends[, 2])
    ending <- if (length(levels) > 1) paste0("_", 100 * (1 - found$alpha))
    table[paste0(c("lower", "upper"), ending)] <- as.data.frame(ends)
  }
  table
}

findings_at <- function(x, alpha, simultaneous) {
  if (!is.numeric(alpha) || !length(alpha)) check_level(alpha, "alpha", simultaneous)
  lapply(alpha, findings, x = x, simultaneous = simultaneous)
}

# What a result says of single groups. `score` is the size of z that is significant.
findings <- function(x, alpha, simultaneous) {
  groups <- require_effects(x)$groups
  check_level(alpha, "alpha", simultaneous)
  known <- !is.na(groups$effect)
  if (!any(known)) refuse("The design identifies no effect of ", x$term, ", so none can be drawn.")
  baseline <- as.numeric(!is.null(x$counts))
  marked <- known & groups$p_fwer <= alpha
  distinct <- distinct_tests(x$errors, known)
  tested <- if (simultaneous) sum(distinct) else 1
  steps_down <- !isTRUE(x$limits$single_step)
  found <- list(
    effect = groups$effect, known = known, marked = marked, baseline = baseline, alpha = alpha,
    above = groups$effect > baseline, tau = c(x$ordinary$tau, 0)[1],
    score = abs(qnorm(alpha / tested / (2 - abs(x$limits$side)))),
    holm = level_of_each(x$errors, alpha, max(tested - sum(marked & distinct) * steps_down, 1))
  )
  if (is_format_3(x)) return(modifyList(found, format_3_funnel(x, alpha, simultaneous)))
  levels <- x$limits$levels
  if (simultaneous && length(levels) > 1 && alpha >= levels[1]) {
    critical <- approx(levels, x$limits$critical, alpha, rule = 2)$y
    multiplier <- c(x$ordinary$multiplier, 1)[1]
    found$score <- critical / sqrt(multiplier)
  }
  found
}

# A funnel has each group's place `x`, the `name` of that axis, the `sizes` that the places would be
# if no group were noisier than another, and `limits_at(places)`.
funnel_of <- function(x, found) {
  if (is.null(x$counts)) funnel_of_means(x, found) else funnel_of_counts(x, found)
}

# Each group's lower and upper limit; NA where its effect is not identified.
own_limits <- function(funnel, found) {
  if (!is.null(funnel$own)) return(funnel$own * ifelse(found$known, 1, NA))
  places <- unique(funnel$x[found$known])
  funnel$limits_at(places)[match(replace(funnel$x, !found$known, NA), places), , drop = FALSE]
}

# Each group stands at the size at which a typical group would have its limits.
funnel_of_means <- function(x, found) {
  inverse_df <- x$ordinary$inverse_df
  margins <- if (is_format_3(x)) {
    cbind(found$margins, found$margins)
  } else if (!is.null(inverse_df)) {
    outer(t_deviate(found$score, inverse_df) * x$limits$test_se, c(1, 1))
  } else {
    error_margins(x$errors, found$holm)
  }
  # The limit on the side where each group lies.
  below <- if (x$limits$side) rep(x$limits$side < 0, nrow(margins)) else found$effect < 0
  limits <- ifelse(below %in% TRUE, margins[, 2], margins[, 1])
  estimates <- x$data.name == "estimates"
  sizes <- if (estimates) 1 / x$errors$se^2 else x$groups$n
  least <- found$score * found$tau
  noise <- sqrt(pmax(limits^2 - least^2, 1e-14 * limits^2))
  reach <- median(noise * sqrt(sizes), TRUE)
  place <- (reach / pmin(noise, max(2 * abs(found$effect), reach / sqrt(sizes), na.rm = TRUE)))^2
  name <- if (estimates) {
    "Precision, 1 / se^2"
  } else if (all(abs(place / sizes - 1) < 0.1, na.rm = TRUE)) {
    "Group size"
  } else {
    "Effective group size (less for a noisier group)"
  }
  list(
    x = place, name = name, sizes = if (is.null(x$model[["(weights)"]])) sizes else place,
    own = cbind(-margins[, 2], margins[, 1]),
    limits_at = function(at) outer(sqrt(least^2 + reach^2 / at), c(-1, 1))
  )
}

funnel_of_counts <- function(x, found) {
  every <- x$counts
  noisy <- has_own_dispersions(every)
  name <- if (noisy) "Effective expected count (less for a noisier group)" else "Expected count"
  if (is_format_3(x)) {
    return(list(x = found$x, name = name, sizes = x$groups$expected, limits_at = found$limits_at))
  }
  score <- found$score
  score_of <- function(counts) count_z(counts, found$tau)
  if (!is.null(x$control)) score <- median(critical_t(x$errors, found$holm))
  if (noisy) {
    every <- effective_counts(every)
    if (!is.null(x$ordinary)) {
      score <- median(t_deviate(score, x$ordinary$inverse_df))
    } else {
      # Each group stands at the count at which a typical group would have its limits.
      critical <- critical_t(x$errors, found$holm)
      score <- median(critical)
      noise <- (critical / score)^2
      every$dispersion <- noise * if (is.null(x$control)) expected_error_factor(every) else 1
      every$expected_variance <- every$expected_variance * noise * !is.null(x$control)
      every <- effective_counts(every)
      score_of <- quasi_z
    }
  }
  counts <- some_groups(every, found$known)
  limit <- function(side, along) {
    # With a control, a group is significant where a limit of its interval passes 1.
    by_interval <- function(at) side * score + ratio_interval(at, score)[, 1 + (side < 0)] - 1
    ratio_limit(counts, along, side * score, if (is.null(x$control)) score_of else by_interval)
  }
  list(
    x = every$expected, name = name, sizes = x$groups$expected,
    limits_at = function(at) cbind(limit(-1, at), limit(1, at))
  )
}
