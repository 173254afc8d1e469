# Rscript record.R write|check PACKAGE_FOLDER FILE
#
# "write" saves what a release of the R package shows. "check" holds today's package to that.
# Each is installed, as a saved result refers to the package's namespace.

arguments <- commandArgs(trailingOnly = TRUE)
invisible(compiler::enableJIT(0)) # Compiling takes longer than these small analyses.
library_folder <- tempfile()
dir.create(library_folder)
install.packages(arguments[2], library_folder, repos = NULL, type = "source", quiet = TRUE,
  INSTALL_opts = c("--no-byte-compile", "--no-docs", "--no-test-load"))
library(otstats, lib.loc = library_folder)

set.seed(1)
rows <- data.frame(g = gl(40, 6), y = rnorm(240) + rep(c(1.2, 0), c(12, 228)), skewed = rexp(240))
z <- rnorm(60) + rep(c(2.5, 0), c(3, 57))
calls <- alist(
  ot_anova(y ~ g, rows, method = "exact"), ot_anova(y ~ g, rows, k = 3, method = "chi2"),
  ot_anova(y ~ g, rows, method = "published"), ot_anova(y ~ g, rows, use_var = "equal"),
  ot_anova(y ~ g, rows, k = "adaptive", method = "exact"),
  ot_anova(skewed ~ g, rows, use_var = "equal", n_resamples = 99),
  ot_anova(skewed ~ g, rows, use_var = "equal", scores = "normal"),
  ot_anova(weight ~ feed, chickwts, feed != "casein", na.omit, 2, "exact"),
  ot_anova(breaks ~ wool:tension, warpbreaks, method = "permutation", n_resamples = 99),
  ot_test(z), ot_test(z, 3, "asymptotic"), ot_test(z, k = "adaptive"),
  ot_test(abs(z), null = "exp"), ot_test(z, null = list("t", df = 4), n_resamples = 99),
  ot_combine_pvalues(pnorm(z)), ot_combine_pvalues(pnorm(z), transform = "fisher"),
  order_constants(500, 15)
)
rows <- transform(rows, b = gl(3, 1, 240), x = runif(240), n = 20 + 3 * as.integer(g))
rows <- transform(rows,
  spread = y * (1 + as.integer(g) %% 4), varied = y + rnorm(40)[g] + 5 * (g == 9),
  events = rbinom(240, n, 0.1 + 0.1 * x), clumped = rnbinom(240, 2, 0.3),
  outcome = ifelse(runif(240) < 0.4, "dead", "alive")
)
totals <- aggregate(cbind(events, n, x) ~ g, rows, sum)
corr <- 0.6^abs(outer(1:60, 1:60, "-"))
since_0_2 <- alist(
  ot_anova(y ~ g, rows), ot_anova(skewed ~ g, rows), ot_anova(y ~ g, rows, use_var = "unequal"),
  ot_anova(spread ~ g, rows, k = "adaptive"), ot_anova(round(spread) ~ g, rows, k = 3),
  ot_anova(y > 0 ~ g, rows), ot_anova(skewed + 40 * (g == 5) ~ g, rows, n_resamples = 99),
  ot_anova(skewed + 2 * (b == 1) ~ b, rows, n_resamples = 99),
  ot_anova(skewed + 2 * (b == 1) ~ b + x, rows, n_resamples = 99),
  ot_anova(spread ~ g + x, rows, weights = n, n_resamples = 99),
  ot_anova(spread ~ g + b, rows, n_resamples = 99),
  ot_anova(y ~ g * b, rows, typ = 3, method = "exact", n_resamples = 99),
  ot_anova(skewed ~ g + x, rows, method = "permutation", n_resamples = 99),
  ot_anova_from_stats(6, z, 1 + z^4), ot_anova_from_stats(6, z, 1, method = "exact"),
  ot_outliers(varied ~ g, rows, n_resamples = 99),
  ot_outliers(varied + skewed ~ g + x, rows, alternative = "less", n_resamples = 99),
  ot_outliers_from_estimates(z, 0.2 + z^2 / 9, n_resamples = 99),
  ot_anova(cbind(events, n - events) ~ g + x, totals, family = binomial),
  ot_anova(events ~ g + b + x + offset(log(n)), rows, family = poisson, n_resamples = 99),
  ot_anova(outcome ~ g + x, rows, family = binomial),
  ot_anova(clumped ~ g, rows, family = poisson),
  ot_outliers(cbind(events, n - events) ~ g + x, rows, family = binomial, n_resamples = 99),
  ot_outliers(events ~ g + offset(log(n)), totals, family = poisson, n_resamples = 99),
  ot_test(z, corr = corr, n_resamples = 1000), ot_test(z, 3, "simulation", corr = corr),
  ot_combine_pvalues(2 * pnorm(-abs(z)), "adaptive", corr = corr, n_resamples = 1000)
)
since_0_3 <- alist(
  ot_anova(y ~ g, rows, method = "exact", control = 3, n_resamples = 99),
  ot_anova(spread ~ g + x, rows, control = 3, alternative = "less", n_resamples = 99),
  ot_anova(spread ~ g:b, rows, alternative = "greater", n_resamples = 99),
  ot_anova(spread ~ g + x, rows, cluster = seq_len(240) %% 37, n_resamples = 99),
  ot_anova(skewed ~ g, rows, target = 1, n_resamples = 99),
  ot_anova(cbind(events, n - events) ~ g + x, totals, family = binomial, control = 3),
  ot_anova(clumped ~ g + x, rows, family = poisson, control = 3, n_resamples = 99),
  ot_outliers(clumped ~ g + x, rows, family = poisson, alternative = "less", n_resamples = 99)
)
old <- if (arguments[1] == "check") readRDS(arguments[3])
release <- c(old$release, format(packageVersion("otstats", library_folder)))[1]
if (release != "0.1.0") calls <- c(calls, since_0_2)
if (release == "0.3.0") calls <- c(calls, since_0_3)
# Of today's results, only the paper's closed forms must be the same.
closed_forms <- c(1:4, 7, 10:11, 13, 15:17)
if (!is.null(old)) calls <- calls[closed_forms]
results <- suppressWarnings(lapply(calls, eval))
namespace <- asNamespace("otstats")
surface <- lapply(mget(getNamespaceExports(namespace), namespace), formals)
methods <- apply(getNamespaceInfo(namespace, "S3methods")[, 1:2], 1, toString)

# The numbers that each method shows; the words around them may change.
shown <- function(fit) {
  if (inherits(fit, "ot_terms")) {
    return(list(numbers = numbers_of(fit), table = as.matrix(anova(fit)), terms = lapply(
      fit$terms, function(term) shown(term)[-1]
    )))
  }
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  axes <- function(draw) {
    draw(fit)
    par("usr")
  }
  found <- list(
    numbers = numbers_of(fit), axes = axes(plot), glance = as.list(broom::glance(fit)),
    table = if (inherits(fit, "ot_anova")) as.matrix(anova(fit))
  )
  if (release == "0.1.0" || is.null(fit$groups)) return(found)
  tidied <- function(effects) as.list(broom::tidy(fit, effects, conf.int = TRUE))
  # These must draw a stored result, but their layout is no promise.
  plot_funnel(fit)
  plot_caterpillar(fit)
  c(found, list(
    coef = coef(fit),
    joint = confint(fit, simultaneous = TRUE), groups = tidied("groups"),
    strict = confint(fit, level = 0.9999), limits = if (release == "0.3.0") {
      c(funnel_limits(fit, c(0.2, 0.05, 1e-4)), funnel_limits(fit, 0.01, FALSE)[3:4])
    },
    nobs = nobs(fit), rows = if (!is.null(fit$model)) {
      list(
        covariates = tidied("covariates"), augmented = as.list(broom::augment(fit)),
        fitted = fitted(fit), residuals = residuals(fit)
      )
    }
  ))
}

numbers_of <- function(fit) {
  text <- capture.output(print(fit), print(summary(fit)))
  unique(unlist(regmatches(text, gregexpr("[0-9][0-9.e-]*[0-9]", text))))
}

if (arguments[1] == "write") {
  unequal <- ot_anova(y ~ g, rows, use_var = "unequal")
  stored <- c(Filter(is.object, results), list(unequal))
  saveRDS(list(
    release = release, results = results, surface = surface, methods = methods, stored = stored,
    shown = lapply(stored, shown)
  ), arguments[3])
  quit()
}

# Lists may gain entries, and functions and sentences may change.
require_kept <- function(new, old, where) {
  if (is.list(old)) {
    for (name in setdiff(names(old), c("null.quantile", "reason", "errors", "limits", "call"))) {
      require_kept(new[[name]], old[[name]], paste(where, name))
    }
  } else if (!isTRUE(all.equal(old, new, tolerance = 1e-10, scale = NULL))) {
    stop(where, " was ", toString(head(old)), " and is now ", toString(head(new)))
  }
}

stopifnot(old$methods %in% methods)
for (name in names(old$surface)) {
  before <- names(old$surface[[name]])
  stopifnot(identical(head(names(surface[[name]]), length(before)), before))
}
for (i in seq_along(calls)) {
  require_kept(results[[i]], old$results[[closed_forms[i]]], deparse1(calls[[i]]))
}
for (i in seq_along(old$stored)) {
  now <- shown(old$stored[[i]])
  stopifnot(old$shown[[i]]$numbers %in% now$numbers)
  require_kept(now, old$shown[[i]][-1], paste("stored result", i))
}
cat(length(calls), "calls and", length(old$stored), "stored results are as released\n")
