# Normal errors with one variance.

normal_null <- function(term) {
  a <- length(term$n)
  shares <- proportions(term$mass)
  law <- list(
    tail = function(t, k) anova_tail(t, k, shares, term$df),
    null_sums = function() anova_null_sums(shares, term$df)
  )
  null <- term_null(term, method = "exact", errors = normal_errors(term), student = TRUE)
  if (is.null(term$solver) || a - 1 - sum(term$unexplained) <= max_shrinkage * sqrt(2 * a)) {
    return(c(null, list(law = law)))
  }
  # Adjustment correlates these scores too much for the one-way law. But it only shrinks them, so
  # that law bounds the p-value (Anderson, 1955).
  null$cost <- length(term$y)
  null$draw <- function(count) {
    scores <- unexplained_part(term$solver, draw_errors(term$solver, count))
    list(squares = scores^2 * rep(term$scale * term$df / rchisq(count, term$df), each = a))
  }
  null$bound <- function(k) law_test(term$z^2, k, "exact", law, read_null(NULL))$p$log
  null
}
