# The choice of a term's null model.
#
# A null model has the reported scores `z`, the squares `observed` and `draw(count)` on one scale,
# and `singles`, the squares by which groups are tested one by one. See term_null for the rest.

choose_null <- function(term, options) {
  because <- function(null, reason) c(null, reason = reason)
  if (!is.null(term$counts)) return(because(equal_rates_null(term), "counts follow no normal law"))
  robust <- if (is.null(term$codes)) sphere_null else sign_flip_null
  if (options$use_var == "unequal") {
    return(because(robust(term), "use_var = \"unequal\" asks for it"))
  }
  if (options$use_var == "equal") return(equal_spread_null(term, options$method))
  if (isTRUE(term$two_valued)) {
    reason <- "with two values, groups of equal mean share one distribution"
    return(because(permutation_null(term), reason))
  }
  doubt <- doubt_of(term)
  if (is.null(doubt)) because(normal_null(term), no_doubt(term)) else because(robust(term), doubt)
}

equal_spread_null <- function(term, method) {
  permute <- method == "permutation"
  reason <- "it was requested"
  if (method == "auto" && is.null(term$codes)) {
    reason <- "group summaries cannot be permuted"
  } else if (method == "auto") {
    permute <- !is.null(objection_to(term$shape))
    normal <- "the residuals show no departure from normality that matters"
    reason <- c(objection_to(term$shape), term$shape$harmless, normal)[1]
  }
  if (permute && is.null(term$codes)) {
    refuse("method = \"permutation\" needs the rows; use ot_anova, or leave method out.")
  }
  warn_of_doubts(term, normal = !permute)
  make <- if (!permute) normal_null else if (is.null(term$solver)) permutation_null else lane_null
  c(make(term), reason = reason)
}

choose_outlier_null <- function(term, side, use_var) {
  reason <- "tau is fitted anew to each draw"
  if (!is.null(term$counts)) return(c(random_rates_null(term, side), reason = reason))
  if (is.null(term$moments)) return(c(random_groups_null(term, side), reason = reason))
  why <- if (use_var == "auto") {
    doubt_of(term)
  } else {
    paste("use_var =", shown(use_var), "asks for that")
  }
  own <- use_var != "equal" && !is.null(why)
  if (!own) warn_of_doubts(term, normal = FALSE)
  assumed <- if (own) "own" else if (is.null(objection_to(term$shape))) "normal" else "shared"
  reason <- paste0(
    reason, ". Standard errors are ", if (own) "each group's own" else "pooled", ", as ",
    c(why, no_doubt(term))[1]
  )
  c(random_groups_null(term_estimates(term, assumed), side), reason = reason)
}

# Why the paper's model should not be relied on, if there is a reason.
doubt_of <- function(term) {
  if (term$differ) return("the groups' variances differ")
  if (!is.null(term$shape)) return(objection_to(term$shape))
  if (term$df < max(shape_df, checkable_df * length(term$n))) {
    "there are too few rows to check the groups' variances"
  }
}

no_doubt <- function(term) {
  if (!is.null(term$shape$harmless)) {
    return(paste("the spreads look equal, and", term$shape$harmless))
  }
  paste0("the residuals look ", if (!is.null(term$shape)) "normal and ", "equally spread")
}

warn_of_doubts <- function(term, normal) {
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

# What the null models of measurements share, with the entries that one of them changes.
term_null <- function(term, ...) {
  a <- length(term$n)
  adjusted <- !is.null(term$solver)
  null <- list(
    term = term, z = term$z, observed = term$z^2 * term$scale, scale = term$scale, cost = a,
    singles = zero_if_absent(if (adjusted) term$t else term$z)^2, largest = a, side = 0,
    yardsticks = if (adjusted) pooled_se(term) else term$sigma / sqrt(term$n),
    moments = function(k, ...) anova_moments(a, k, term$df, ...)
  )
  replace(null, names(list(...)), list(...))
}
