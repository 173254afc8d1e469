# The choice of the null model, and the warnings when a requested one is in doubt.

choose_method <- function(y, codes, moments, method, use_var, scored) {
  chosen <- function(method, reason) list(method = method, reason = reason)
  if (use_var == "unequal") return(chosen("sign-flip", "use_var = \"unequal\" asks for it"))
  equal <- use_var == "equal" || method != "auto"
  shape <- judge_shape(y, moments, equal, scored)
  if (equal) {
    warn_of_doubts(moments, codes, shape, method)
    if (method != "auto") return(chosen(method, "it was requested"))
    if (!is.null(shape$objection)) return(chosen("permutation", shape$objection))
    return(chosen("exact", "the residuals show no departure from normality that matters"))
  }
  if (length(unique(y)) <= 2) {
    return(chosen("permutation", "with two values, groups of equal mean share one distribution"))
  }
  doubt <- if (bartlett_rejects(moments)) "the groups' variances differ" else shape$objection
  if (!is.null(doubt)) return(chosen("sign-flip", doubt))
  chosen("exact", "the residuals look normal and equally spread")
}

warn_of_doubts <- function(moments, codes, shape, method) {
  advice <- " Leave method and use_var at \"auto\", which allows for that."
  if (!method %in% c("auto", "permutation") && shape$clear) {
    caution(
      "otstats_non_normality", "The normal-theory p-value may be far off, as ", shape$objection,
      ".", advice
    )
  }
  if (variances_differ(moments, codes)) {
    caution(
      "otstats_unequal_variance", "The groups' variances differ, so the p-value may be far too ",
      "small.", advice
    )
  }
}
