set.seed(26)
rows <- data.frame(g = gl(8, 1, 96), b = gl(2, 48), x = rnorm(96), w = runif(96) + 0.5)
rows$y <- rnorm(96) + rows$x + 3 * (rows$g == 1)
rows$y[c(3, 10)] <- NA
fit <- ot_anova(y ~ g + x, rows, weights = w, method = "exact", n_resamples = 9)
model <- lm(y ~ g + x, rows, weights = w)
several <- ot_anova(y ~ g + b + x, rows, method = "permutation", n_resamples = 19)

test_that("rows that were left out are padded as by lm", {
  padded <- ot_anova(y ~ g + x, rows, na.action = na.exclude, weights = w, n_resamples = 1)
  model <- update(model, na.action = na.exclude)
  expect_equal(fitted(padded), unname(fitted(model)))
  expect_equal(weights(padded), unname(weights(model)))
  for (type in c("working", "response", "deviance", "pearson")) {
    expect_equal(residuals(padded, type = type), unname(residuals(model, type = type)))
  }
  expect_equal(residuals(padded), unname(residuals(model)))
  expect_length(residuals(fit), 94)
})

test_that("each argument of a method for lm or glm is honoured or refused", {
  skip_if_not_installed("broom")
  loadNamespace("broom")
  generics <- list(
    print = print, summary = summary, anova = anova, coef = coef, confint = confint, nobs = nobs,
    residuals = residuals, fitted = fitted, weights = weights, model.frame = model.frame,
    df.residual = df.residual, plot = plot, tidy = broom::tidy, glance = broom::glance,
    augment = broom::augment
  )
  pdf(NULL)
  on.exit(dev.off())
  for (name in names(generics)) {
    theirs <- lapply(c("lm", "glm", "default"), getS3method, f = name, optional = TRUE,
      envir = asNamespace("broom"))
    arguments <- unlist(lapply(Filter(Negate(is.null), theirs), function(f) names(formals(f))[-1]))
    # The words of a figure may be any value, and the count of rows needs no fallback.
    honoured <- c("...", "main", "sub", "xlab", "ylab", "use.fallback")
    arguments <- setdiff(c(arguments, "typo"), honoured)
    if (name == "plot") arguments <- setdiff(names(formals(theirs[[1]])), c("x", "...", "main"))
    for (argument in arguments) {
      for (result in list(fit, several)) {
        given <- c(list(result), setNames(list("nonsense"), argument))
        printed <- function() suppressWarnings(capture.output(do.call(generics[[name]], given)))
        expect_error(printed(), info = paste(name, argument))
      }
    }
  }
  expect_error(print(summary(fit), signif.stars = TRUE), "no significance stars")
  expect_error(anova(fit, test = "Chisq"), "use one of \"F\"")
  expect_error(plot_funnel(fit, log = "xy"), "log is \"xy\"")
  expect_error(plot_caterpillar(fit, lwd = 2), "does not take the argument lwd")
  plot_funnel(fit, log = "x", xlim = c(1, 100), xaxs = "i", col = "red")
  expect_equal(par("usr")[1:2], c(0, 2))
  expect_output(print(fit, digits = 2), paste0("T = ", round(fit$statistic), ", "))
})

test_that("the covariates' intervals are those of lm", {
  skip_if_not_installed("broom")
  expect_equal(confint(fit, which = "covariates", level = 0.9), confint(model, "x", 0.9))
  expect_equal(rownames(confint(several, which = "covariates")), "x")
  expect_error(confint(fit, "x"), "not among the groups")
  ours <- broom::tidy(fit, "covariates", conf.int = TRUE, exponentiate = TRUE)
  expect_equal(c(ours$estimate, ours$conf.low), exp(c(coef(model)[["x"]], confint(model)["x", 1])))
  expect_error(broom::tidy(fit, conf.int = TRUE), "effects = \"groups\"")
  expect_error(broom::tidy(fit, exponentiate = TRUE), "effects = \"covariates\"")
})

test_that("a p-value at the floor is marked as a bound", {
  skip_if_not_installed("broom")
  expect_equal(broom::tidy(several)$at.floor, c(TRUE, FALSE))
  expect_true(broom::glance(several$terms$g)$at.floor)
  expect_equal(broom::tidy(anova(several$terms$b))$at.floor, c(TRUE, FALSE, FALSE, FALSE))
  expect_match(grep("^g ", capture.output(summary(several)), value = TRUE), "< 0.05")
})

test_that("augment never trusts row names alone", {
  skip_if_not_installed("broom")
  table <- tibble::as_tibble(rows)
  quick <- function(...) ot_anova(log(y + 9) ~ factor(g) + scale(x), ..., n_resamples = 1)
  for (used in list(table[table$b == 2, ], table[96:1, ])) {
    expect_error(broom::augment(quick(used), table), "does not hold the rows that were analysed")
  }
  for (case in list(
    list(quick(table, subset = b == 2), table), list(quick(rows[96:49, ]), table[96:49, ])
  )) {
    augmented <- broom::augment(case[[1]], case[[2]])
    expect_equal(nrow(augmented), 48)
    expect_equal(augmented$.fitted + augmented$.resid, log(augmented$y + 9))
  }
  augmented <- broom::augment(ot_anova(y ~ g, rows[96:49, ], n_resamples = 1), rows)
  expect_equal(augmented$.fitted + augmented$.resid, augmented$y)
})
