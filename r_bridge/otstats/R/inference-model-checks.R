# Warnings and errors where the data do not suit a method.

# Of the pooled variance, and with `normal`, of normal theory too.
warn_of_assumptions <- function(term, normal) {
  advice <- " Leave method and use_var at \"auto\", which allows for that."
  if (normal && isTRUE(term$shape$clear)) {
    caution(
      "otstats_non_normality", "The normal-theory p-value of ", term$label, " may be far off, as ",
      objection_to(term$shape), ".", advice
    )
  }
  if (term$differ) {
    caution(
      "otstats_unequal_variance", "The groups' variances differ, so the p-value of ", term$label,
      " may be far too small.", advice
    )
  }
}

warn_of_dispersion <- function(term) {
  dispersion <- term$counts$dispersion
  if (dispersion <= 1) return(invisible())
  caution(
    "otstats_overdispersion", "Rows within the groups of ", term$label, " are overdispersed, by a ",
    "factor of ", round(dispersion, 2), ". The scores are scaled by that, but the p-values may ",
    "still be too small. Leave use_var at \"auto\", which allows for that."
  )
}

warn_of_control_events <- function(term) {
  if (is.null(term$from_control)) return(invisible())
  control <- pooled_control(term$counts, term$from_control)
  if (family_of(control)$on_boundary(control$observed)) {
    caution(
      "otstats_control_events", "The control of ", term$label, " has no ",
      if (control$observed) "non-", "events, so it is given half of one, and the ratios are ",
      "rough. Pool more groups as the control, or pass a known rate as target."
    )
  }
}

require_replicates <- function(term) {
  if (term$rows$df_resid < 1) {
    refuse(
      "use_var = \"unequal\" needs several rows in a group of ", term$label, ", to see how much ",
      "they vary. Leave use_var at \"auto\", or to allow for variation among the groups ",
      "themselves, use ot_outliers."
    )
  }
}

# Where a named group holds the sum of all the others, as the last row of a table may.
warn_of_total <- function(term) {
  counts <- term$counts
  sums <- if (is.null(counts)) term$n * term$means else counts$observed
  at <- which.max(abs(sums))
  is_total <- function(x) isTRUE(abs(sum(x) - 2 * x[at]) < total_tolerance * abs(x[at]))
  likely <- 3 * term$n[at] <= sum(term$n)
  if (!is.null(counts)) likely <- is_total(counts$totals) || (likely && sums[at] > 100)
  named <- is.na(suppressWarnings(as.numeric(term$labels[at])))
  if (length(sums) >= fewest_groups_beside_a_total && likely && named && is_total(sums)) {
    caution(
      "otstats_total", "The group ", shown(term$labels[at]), " of ", term$label, " holds the sum ",
      "of all the others. If it is their total, drop its rows."
    )
  }
}

require_enough_groups <- function(label, count, n_fitted, estimates = FALSE) {
  advice <- if (estimates) {
    paste(
      " To ask whether the estimates differ at all, use Cochran's Q: the sum of",
      "((estimate - weighted.mean(estimate, se^-2)) / se)^2, against chi-square with one degree of",
      "freedom fewer than there are estimates. To ask whether any differs from a known value, use",
      "ot_test((estimate - value) / se)."
    )
  } else {
    " To ask whether the groups differ at all, use ot_anova."
  }
  if (count - n_fitted + 1 < fewest_groups) {
    refuse(
      label, " has too few groups that are free to vary to tell an outlier from the ",
      "others; at least ", fewest_groups, " are needed.", advice
    )
  }
  if (count < enough_groups) {
    caution(
      "otstats_few_groups", "With ", count, " groups of ", label, ", tau is hard to tell from an ",
      "outlier, so the test loses power; it is meant for ", enough_groups, " or more.", advice
    )
  }
}

warn_of_skew <- function(label, scores, remedy) {
  skewness <- skewness_without_outliers(scores)
  if (skewness != 0) {
    caution(
      "otstats_non_normality", "The true means of ", label, " look skewed (skewness ",
      round(skewness, 1), "), so their long tail may pass for outliers. ", remedy
    )
  }
}

require_enough_events <- function(label, counts) {
  events <- sum(counts$observed)
  rarer <- rarer_total(counts)
  if (rarer < fewest_events) {
    refuse(
      "The groups of ", label, " have ", rarer, if (rarer < events) " non-" else " ", "events in ",
      "all, too few events to tell an outlier from the others; at least ", fewest_events,
      " are needed. To ask whether the groups differ at all, use ot_anova."
    )
  }
}
