# Rscript record.R write|check PACKAGE_FOLDER FILE
#
# "write" saves what a release of the R package shows. "check" holds today's package to that.
# Each is installed, as a saved result refers to the package's namespace.

arguments <- commandArgs(trailingOnly = TRUE)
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
results <- suppressWarnings(lapply(calls, eval))
namespace <- asNamespace("otstats")
surface <- lapply(mget(getNamespaceExports(namespace), namespace), formals)
methods <- apply(getNamespaceInfo(namespace, "S3methods")[, 1:2], 1, toString)

# The numbers that each method shows; the words around them may change.
shown <- function(fit) {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(fit)
  text <- capture.output(print(fit), print(summary(fit)))
  list(
    numbers = unique(unlist(regmatches(text, gregexpr("[0-9][0-9.e-]*[0-9]", text)))),
    axes = par("usr"), glance = as.list(broom::glance(fit)),
    table = if (inherits(fit, "ot_anova")) as.matrix(anova(fit))
  )
}

if (arguments[1] == "write") {
  unequal <- ot_anova(y ~ g, rows, use_var = "unequal")
  stored <- c(Filter(function(result) inherits(result, "htest"), results), list(unequal))
  saveRDS(list(
    results = results, surface = surface, methods = methods, stored = stored,
    shown = lapply(stored, shown)
  ), arguments[3])
  quit()
}

# Lists may gain entries, and functions and sentences may change.
require_kept <- function(new, old, where) {
  if (is.list(old)) {
    for (name in setdiff(names(old), c("null.quantile", "reason"))) {
      require_kept(new[[name]], old[[name]], paste(where, name))
    }
  } else if (!isTRUE(all.equal(old, new, tolerance = 1e-10, scale = NULL))) {
    stop(where, " was ", toString(head(old)), " and is now ", toString(head(new)))
  }
}

old <- readRDS(arguments[3])
stopifnot(old$methods %in% methods)
for (name in names(old$surface)) {
  before <- old$surface[[name]]
  if (!is.null(before$use_var)) before$use_var <- "auto" # A correction; see the changelog.
  after <- head(surface[[name]], length(before))
  stopifnot(identical(names(after), names(before)), identical(as.list(after), as.list(before)))
}
for (i in seq_along(calls)) require_kept(results[[i]], old$results[[i]], deparse1(calls[[i]]))
for (i in seq_along(old$stored)) {
  now <- shown(old$stored[[i]])
  stopifnot(old$shown[[i]]$numbers %in% now$numbers)
  require_kept(now, old$shown[[i]][-1], paste("stored result", i))
}
cat(length(calls), "calls and", length(old$stored), "stored results are as released\n")
