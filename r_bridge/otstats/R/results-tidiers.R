# broom's tidy, glance and augment.

as_tidy <- function(frame) {
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(frame) else frame
}

tidy_result <- function(x, effects = "test", conf.int = FALSE, conf.level = 0.95,
                        simultaneous = FALSE, exponentiate = FALSE, ...) {
  refuse_dots("tidy", ...)
  check_choice(effects, "effects", c("test", "groups", "covariates"))
  check_level(conf.level, "conf.level", simultaneous)
  if (missing(conf.int) && (simultaneous || !missing(conf.level))) {
    refuse("conf.level and simultaneous describe intervals; add conf.int = TRUE.")
  }
  if (check_flag(conf.int, "conf.int") && effects == "test") {
    refuse("A test has no interval; add effects = \"groups\" or effects = \"covariates\".")
  }
  if (check_flag(exponentiate, "exponentiate") && effects != "covariates") {
    refuse(
      "exponentiate is for effects = \"covariates\". For counts, the groups' estimates are ratios ",
      "already."
    )
  }
  results <- if (inherits(x, "ot_terms")) unname(x$terms) else list(x)
  alpha <- if (conf.int) 1 - conf.level
  as_tidy(switch(effects,
    test = do.call(rbind, lapply(results, function(x) cbind(test_row(x), at.floor = x$at.floor))),
    groups = do.call(rbind, lapply(results, group_rows, alpha, simultaneous)),
    covariates = covariate_rows(results[[1]], alpha, simultaneous, exponentiate)
  ))
}

test_row <- function(x) {
  row <- data.frame(
    statistic = unname(x$statistic), k = x$k, p.value = x$p.value, method = x$p.method
  )
  more <- unclass(x)[intersect(c("fvalue", "f.p.value", "mu", "tau", "alternative"), names(x))]
  if (is.null(x$groups)) row else cbind(term = x$term, row, more)
}

group_rows <- function(x, alpha, simultaneous) {
  groups <- require_effects(x)$groups
  rows <- data.frame(
    term = x$term, level = row.names(groups), estimate = groups$effect, std.error = groups$se,
    statistic = groups$z, adj.p.value = groups$p_fwer, q.value = groups$p_fdr
  )
  if (!is.null(alpha)) rows[c("conf.low", "conf.high")] <- group_intervals(x, alpha, simultaneous)
  rows
}

covariate_rows <- function(x, alpha, simultaneous, exponentiate) {
  table <- require_effects(x)$covariates
  rows <- data.frame(
    term = as.character(row.names(table)), estimate = as.numeric(table$estimate),
    std.error = as.numeric(table$se)
  )
  rows$statistic <- rows$estimate / rows$std.error
  rows$p.value <- 2 * pt(-abs(rows$statistic), covariate_df(x))
  if (!is.null(alpha)) {
    rows[c("conf.low", "conf.high")] <- covariate_intervals(x, alpha, simultaneous)
  }
  scaled <- intersect(c("estimate", "conf.low", "conf.high"), names(rows))
  if (exponentiate) rows[scaled] <- lapply(rows[scaled], exp)
  rows
}

# broom's own method would warn of the three columns that it does not know.
tidy_table <- function(x, ...) {
  refuse_dots("tidy", ...)
  known <- c(
    Df = "df", `Sum Sq` = "sumsq", `Mean Sq` = "meansq", `F value` = "statistic",
    `Pr(>F)` = "p.value", Deviance = "deviance", `Pr(>Chi)` = "p.value"
  )
  renamed <- ifelse(names(x) %in% names(known), known[names(x)], make.names(names(x)))
  at_floor <- row.names(x) %in% attr(x, "at.floor")
  as_tidy(data.frame(term = row.names(x), setNames(c(x), renamed), at.floor = at_floor))
}

# glance gives one row, so with several terms it describes only the model.
glance_result <- function(x, ...) {
  refuse_dots("glance", ...)
  extra <- c(
    "zscore", "mc.error", "n.resamples", "nobs", "n.dropped", "n.groups", "df.residual",
    "eta.squared", "omega.squared", "at.floor", "n.clusters"
  )
  extra <- as.data.frame(unclass(x)[intersect(extra, names(x))])
  as_tidy(if (inherits(x, "ot_terms")) extra else cbind(test_row(x), extra))
}

augment_result <- function(x, data = NULL, newdata = NULL, type.residuals = NULL, ...) {
  refuse_dots("augment", ...)
  if (!is.null(newdata)) refuse("These results make no predictions; leave newdata out.")
  frame <- require_rows(x)[["model"]]
  used <- if (is.null(data)) seq_len(nrow(frame)) else analysed_rows(x, data, parent.frame())
  if (is.null(data)) data <- frame
  rows <- as.data.frame(data)[used, , drop = FALSE]
  if (!identical(row.names(rows), as.character(seq_along(used)))) {
    rows <- cbind(.rownames = row.names(rows), rows)
  }
  rows[c(".fitted", ".resid")] <- list(x$fitted.values, row_residuals(x, type.residuals))
  if (!inherits(x, "ot_terms")) {
    rows[c(".effect", ".z", ".p.fwer")] <- lapply(
      x$groups[c("effect", "z", "p_fwer")], `[`, x$codes
    )
  }
  as_tidy(rows)
}
