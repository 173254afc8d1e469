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

findings_at <- function(x, alpha, simultaneous, fdr = FALSE) {
  if (!is.numeric(alpha) || !length(alpha)) check_level(alpha, "alpha", simultaneous)
  lapply(alpha, findings, x = x, simultaneous = simultaneous, fdr = fdr)
}

# What a result says of single groups. `score` is the size of z that is significant.
findings <- function(x, alpha, simultaneous, fdr = FALSE) {
  groups <- require_effects(x)$groups
  check_level(alpha, "alpha", simultaneous)
  known <- !is.na(groups$effect)
  if (!any(known)) refuse("The design identifies no effect of ", x$term, ", so none can be drawn.")
  baseline <- as.numeric(!is.null(x$counts))
  marked <- known & groups$p_fwer <= alpha
  distinct <- distinct_tests(x$errors, known)
  steps_down <- !isTRUE(x$limits$single_step)
  each <- alpha
  if (simultaneous) {
    each <- level_of_each(x$errors, alpha, max(sum(distinct & !(marked & steps_down)), 1))
  }
  if (fdr) each <- alpha * max(sum(distinct & groups$p_fdr <= alpha), 1) / sum(distinct)
  found <- list(
    effect = groups$effect, known = known, marked = marked, baseline = baseline, alpha = alpha,
    above = groups$effect > baseline, tau = c(x$ordinary$tau, 0)[1], holm = each,
    score = abs(qnorm(each / (2 - abs(x$limits$side))))
  )
  if (is_format_3(x)) modifyList(found, format_3_funnel(x, alpha, simultaneous)) else found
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
  margins <- cbind(found$margins, found$margins)
  if (!is_format_3(x)) margins <- error_margins(x$errors, found$holm)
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

# Each group stands at the count at which a plain one would have its limit, on its own side.
funnel_of_counts <- function(x, found) {
  expected <- x$groups$expected
  names <- c("Expected count", "Effective expected count (less for a noisier group)")
  if (is_format_3(x)) {
    name <- names[1 + (length(x$counts$dispersion) > 1)]
    return(list(x = found$x, name = name, sizes = expected, limits_at = found$limits_at))
  }
  critical <- critical_t(x$errors, found$holm)
  plain <- if (found$tau) min(critical[found$known]) else found$score
  limits_at <- function(at) {
    typical <- typical_counts(some_groups(x$counts, found$known), at)
    rate_limits(new_rate_tests(typical, tau = found$tau), 0 * at + plain)
  }
  ends <- log(c(min(expected[found$known], 1) / 100, 4 * max(expected[found$known])))
  grid <- seq(ends[1], ends[2], length.out = 500)
  limits <- limits_at(exp(grid))
  own <- rate_limits(x$rates, critical)
  place_of <- function(along, at) {
    approx(c(-1e3, along), c(grid[1], grid), at, rule = 2, ties = max)$y
  }
  below <- found$effect < 1 & own[, 1] > 0
  place <- exp(ifelse(
    below %in% TRUE, place_of(limits[, 1], own[, 1]), place_of(-log(limits[, 2]), -log(own[, 2]))
  ))
  place <- ifelse(own[, 2] < far_ratio | own[, 1] > 0, place, expected)
  alike <- all(abs(place / expected - 1)[found$known] < 0.1)
  list(x = place, name = names[2 - alike], sizes = expected, own = own, limits_at = limits_at)
}
