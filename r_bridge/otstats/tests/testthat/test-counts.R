set.seed(25)
rows <- data.frame(g = gl(6, 1, 120), b = gl(4, 30), x = runif(120), n = rpois(120, 9) + 1)
rows <- transform(rows, events = rbinom(120, n, 0.3), w = 1:3, y = rnorm(120), child = g:b)
rows <- transform(rows, rest = n - events, died = as.numeric(events > 2))
quick <- function(...) suppressWarnings(ot_anova(..., n_resamples = 1))
clinic <- gl(3, 4)
died <- c(1, 0, 0, 0, 1, 1, 1, 0, 1, 0, 1, 0) == 1
observed <- function(y) quick(y ~ clinic, family = binomial)$groups$observed

test_that("weights and offsets are those of glm, and so are all types of residual", {
  for (call in alist(
    f(cbind(events, rest) ~ g + x + offset(x^2), rows, family = binomial, weights = w),
    f(events / n ~ g + x, rows, family = binomial, weights = n),
    f(died ~ g + x + offset(sin(n)), rows, family = binomial, weights = w),
    f(events ~ g + x + offset(log(n)), rows, family = poisson, weights = w),
    f(events / n ~ g + x, rows, family = poisson, weights = n)
  )) {
    names(call)[3] <- "data"
    fit <- eval(call, list(f = quick))
    model <- suppressWarnings(eval(call, list(f = glm)))
    table <- suppressWarnings(anova(model))
    expect_equal(anova(fit)["x", "Deviance"], table["x", "Deviance"], tolerance = 1e-6)
    expect_equal(anova(fit)["Residuals", "Deviance"], deviance(model))
    expect_equal(confint(fit, which = "covariates"), confint.default(model, "x"), tolerance = 1e-4)
    for (type in c("deviance", "pearson", "working", "response")) {
      expect_equal(residuals(fit, type = type), unname(residuals(model, type)), tolerance = 1e-5)
    }
  }
})

test_that("a frequency table gives what its repeated rows give", {
  table <- data.frame(u = gl(4, 2), died = 1:0, Freq = c(60, 40, rep(c(10, 90), 3)))
  fit <- expect_silent(ot_anova(died ~ u, table, family = binomial, weights = Freq))
  expect_equal(fit$fvalue, 96.88, tolerance = 1e-4)
  expanded <- table[rep(1:8, table$Freq), ]
  expect_equal(fit$groups, ot_anova(died ~ u, expanded, family = binomial)$groups)
})

test_that("a sparse table has the deviance of glm", {
  data <- data.frame(a = gl(2, 4), b = factor(rep(1:3, c(2, 4, 2))), y = c(3, 2, 0, 0, 4, 1, 2, 5))
  expect_equal(quick(y ~ a + b, data, family = poisson, terms = "a")$fvalue, 10 * log(2))
})

test_that("a plain yes is the event", {
  expect_equal(observed(ifelse(died, "Yes", "no")), c(1, 3, 2))
  expect_equal(observed(ifelse(died, c("yes", "YES", "Y"), c("No", "no"))), c(1, 3, 2))
  expect_equal(observed(factor(ifelse(died, c("yes", "Yes"), "no"))), c(1, 3, 2))
  expect_equal(observed(ifelse(died, "Dead", "alive")), c(1, 3, 2))
  y <- replace(ifelse(died, "yes", "no"), 2, "N/A")
  expect_equal(quick(y ~ clinic, family = binomial)$groups$n, c(3, 4, 4))
  expect_error(quick(y == "Yes" ~ clinic, family = binomial), "no events.*y holds \"yes\", \"N/A\"")
  y <- factor(ifelse(died, "yes", "no"), c("yes", "no"))
  expect_equal(observed(y), c(3, 1, 2))
  expect_output(print(quick(y ~ clinic, family = binomial)), "a high ratio means more of \"no\"")
  expect_equal(observed(I(y != "no")), c(1, 3, 2))
  skip_if_not_installed("haven")
  expect_equal(observed(haven::labelled(2 - died, c(Yes = 1, No = 2))), c(1, 3, 2))
})

test_that("no function sees the storage beneath a class", {
  skip_if_not_installed("haven")
  skip_if_not_installed("lubridate")
  skip_if_not_installed("bit64")
  plain <- data.frame(g = gl(3, 2), y = c(NA, 20, 22, 18, 21, 19))
  for (y in list(
    haven::labelled_spss(c(99, 20, 22, 18, 21, 19), na_values = 99), bit64::as.integer64(plain$y)
  )) {
    coded <- replace(plain, "y", list(y))
    for (call in alist(
      quick(cbind(y, 200 - y) ~ g, data, family = binomial), quick(log(y) ~ g, data),
      quick(c(1:6) ~ g + offset(log(y)), data, family = poisson), quick(exp(data$y / 9) ~ data$g),
      quick(c(1:6) ~ g, data, weights = sqrt(y))
    )) {
      fits <- lapply(list(coded, plain), function(data) eval(call))
      expect_equal(fits[[1]][c("fvalue", "n.dropped")], fits[[2]][c("fvalue", "n.dropped")])
    }
  }
  y <- haven::labelled_spss(c(99, 20, 22, 18, 21, 19), na_values = 99)
  expect_equal(quick(cbind(y, 200 - y) ~ plain$g, family = binomial)$n.dropped, 1)
  time <- lubridate::period(minute = plain$y, second = 1:6)
  expect_equal(quick(log(time) ~ g, plain)$fvalue, quick(log(60 * y + 1:6) ~ g, plain)$fvalue)
})

test_that("remedies lead to the right answer", {
  f_of <- function(...) anova(lm(...))["g", "F value"]
  deviance_of <- function(...) anova(glm(..., data = rows))["g", "Deviance"]
  events <- deviance_of(cbind(events, rest) ~ g, binomial)
  expect_error(quick(events + rest ~ g, rows, family = binomial), "write cbind")
  expect_error(quick(events + rest ~ g, subset(rows, n %in% 9:10), family = binomial), "cbind")
  expect_error(quick(cbind(events, rest) ~ g, rows), "set family = binomial")
  expect_equal(quick(cbind(events, rest) ~ g, rows, family = binomial)$fvalue, events)
  expect_error(quick(events / n ~ g, rows, family = binomial), "trials as weights")
  expect_equal(quick(events / n ~ g, rows, family = binomial, weights = n)$fvalue, events)
  expect_error(quick(died ~ g, rows, family = binomial, weights = x), "Survey weights")
  expect_error(quick(events / n ~ g, rows, family = poisson), "offset\\(log\\(exposure")
  expect_error(quick(events ~ g * offset(x), rows, family = poisson), "term of its own")
  expect_error(quick(y ~ g + offset(x), rows), "subtract it")
  expect_equal(quick(y - x ~ g, rows)$fvalue, f_of(y ~ g + offset(x), rows))
  expect_error(quick(y ~ g + (1 | child), rows), "pass cluster = child")
  expect_error(quick(y ~ g + Error(child), rows), "pass cluster = child")
  expect_error(quick(y ~ g + child, rows, terms = "g"), "pass it as cluster")
  pairs <- droplevels(rows[1:60, ])
  means <- aggregate(y ~ g + child, pairs, mean)
  expect_equal(quick(y ~ g, pairs, cluster = child)$groups$z, quick(y ~ g, means)$groups$z)
  expect_error(quick(y ~ g, rows, terms = "G"), "name one or more")
  expect_error(quick(y ~ g + poly(x, 5100), rows), "needs 5100 columns")
  expect_error(quick(y ~ g + splines::bs(x, df = 5100), rows), "needs 5100 columns")
  expect_error(quick(y ~ x + n, rows), "write factor\\(n\\)\\.")
  expect_output(print(quick(y ~ b + n + x, rows)), "in n\\. If they")
  expect_error(quick(y ~ g, rows[1:6, ], weights = w), "ot_outliers_from_estimates")
  expect_error(quick(y ~ g * b, rows[!duplicated(rows$child), ]), "interaction, g:b")
  expect_error(ot_outliers_from_estimates(1:5, 1), "Cochran's Q.*ot_test")
  corr <- replace(diag(8), row(diag(8)) == 6 | col(diag(8)) == 6, NA)
  expect_error(ot_test(1:8 - 4, corr = corr), "the score 6 has the most")
  expect_error(ot_outliers(x > 0.97 ~ child, rows, family = binomial), "too few events.*ot_anova")
  total <- data.frame(g = c(letters[1:3][rows$w], "All"), y = c(rows$x, sum(rows$x)))
  expect_warning(ot_anova(y ~ g, total, n_resamples = 1), class = "otstats_total")
})

test_that("a term that the others leave nothing to explain is refused", {
  d <- data.frame(y = rep(0:1, each = 8, 15), g = gl(30, 8), b = gl(2, 1, 240))
  expect_error(ot_anova(y ~ g + b, d, family = binomial, n_resamples = 19), "nothing for b")
  expect_error(significance(list(observed = c(1, NaN)), 1, "exact", 19), "no p-value")
})

test_that("counts without any event are tested against a target", {
  d <- data.frame(y = 0, g = gl(5, 1), t = 4)
  fit <- ot_anova(y ~ g + offset(log(t)), d, family = poisson, target = 1)
  expect_equal(fit$fvalue, deviance(glm(y ~ 0 + offset(log(t)), poisson, d)))
  expect_lt(fit$p.value, 0.01)
})

test_that("tests against a control do not depend on which outcome is the event", {
  d <- data.frame(y = c(5, 14, 9, 3, 12), n = 30, g = gl(5, 1))
  p <- function(formula) ot_anova(formula, d, family = binomial, control = 1)$groups$p_fwer
  expect_equal(p(cbind(y, n - y) ~ g), p(cbind(n - y, y) ~ g), tolerance = 1e-6)
})
