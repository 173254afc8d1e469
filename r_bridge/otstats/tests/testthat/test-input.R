rows <- data.frame(y = c(1, 2, 5, 7, 3, 5), g = rep(c("a", "b", "c"), each = 2))
rows$pre <- c(0, 2, 5, 6, 2, 5)
rows$x <- c(1, 2, 3, 4, 6, 5)
fit <- function(formula, data = rows, ...) {
  suppressWarnings(ot_anova(formula, data, method = "chi2", ...))
}
f_of <- function(formula, data = rows) anova(lm(formula, data))[1, "F value"]

test_that("the left side is arithmetic", {
  expect_equal(fit(y - pre ~ g)$fvalue, 0)
  expect_equal(fit(y^2 ~ as.factor(g))$fvalue, f_of(y^2 ~ g))
  expect_equal(fit(y ~ C(factor(g), contr.sum))$fvalue, f_of(y ~ g))
  expect_equal(fit(y ~ ., rows[1:2])$fvalue, f_of(y ~ g))
})

test_that("what would be misread is refused with a remedy", {
  expect_error(fit(y ~ (1 | g)), "no random effects")
  expect_error(fit(y ~ pre | x), "I\\(a \\| b\\)")
  expect_error(fit(y ~ g + Error(x)), "error strata")
  expect_error(fit(y ~ g + offset(x)), "as in y - x ~ group")
  expect_error(fit(y ~ C(factor(g), contr.poly, 1)), "write the factor")
  expect_error(fit(y ~ g + -1), "leave out the - 1")
  expect_error(fit(cbind(y, pre) ~ g), "2 columns \\(y, pre\\)")
  expect_error(fit(y ~ g, n_resamples = 1e12), "limit is 100,000,000")
})

test_that("rounding is not variation", {
  data <- data.frame(y = c(0.3, 0.1 + 0.2, 1, 1), g = c("a", "a", "b", "b"))
  expect_error(fit(y ~ g, data), "no variation")
  expect_error(fit(y ~ g, data, scores = "normal"), "no variation")
  expect_error(fit((1000 * x + 0.3) - 1000 * x ~ g), "no variation")
})

test_that("close times and long numbers are distinct groups", {
  clocks_go_back <- as.POSIXct("2020-10-25 00:30", tz = "UTC") + rep(0:2, each = 2) * 3600
  attr(clocks_go_back, "tzone") <- "Europe/Paris"
  close <- .POSIXct(1.6e9 + rep(0:2, each = 2) / 10, "UTC")
  for (labels in list(clocks_go_back, close)) {
    data <- data.frame(y = rows$y, t = labels)
    expect_equal(fit(y ~ t, data)$fvalue, f_of(y ~ g))
    expect_equal(fit(y ~ factor(t), data)$fvalue, f_of(y ~ g))
  }
  data <- data.frame(y = rows$y, id = 4e15 + c(1, 1, 2, 2, 3, NaN))
  expect_equal(fit(y ~ factor(id), data)$fvalue, f_of(y ~ g, rows[1:5, ]))
  data$dose <- c(0.3, 0.1 + 0.2, 1, 1, 2, 2)
  expect_equal(fit(y ~ factor(dose), data)$fvalue, f_of(y ~ factor(dose), data))
})

test_that("durations and 64-bit integers are read with their missing values", {
  skip_if_not_installed("bit64")
  skip_if_not_installed("lubridate")
  y <- c(rows$y[1:5], NA)
  kinds <- list(bit64::as.integer64(y), lubridate::minutes(y), as.difftime(y, units = "mins"))
  for (values in kinds) {
    data <- rows
    data$y <- values
    expect_equal(fit(y ~ g, data)[c("fvalue", "n.dropped")], list(fvalue = 8.28, n.dropped = 1))
  }
  expect_equal(ot_test(bit64::as.integer64(1:4))$p.value, ot_test(1:4)$p.value)
})

test_that("p-values handed to ot_test raise a warning", {
  expect_warning(ot_test(c(0.001, 0.2, 0.5, 0.9)), "ot_combine_pvalues")
})

test_that("Welch's F says which groups it leaves out", {
  data <- transform(rows, y = c(1, 1, 5, 7, 3, 5))
  printed <- capture.output(print(fit(y ~ g, data, use_var = "unequal")))
  expect_match(paste(printed, collapse = " "), "without the 1 groups that do not vary")
})

test_that("the table tidies without a warning", {
  skip_if_not_installed("broom")
  expect_no_warning(tidied <- broom::tidy(anova(fit(y ~ g))))
  expect_equal(tidied[1:6], broom::tidy(anova(lm(y ~ g, rows))), ignore_attr = "heading")
})

test_that("Python's habits get advice", {
  expect_error(ot_anova(mpg ~ wt + C(cyl), mtcars), "write factor\\(cyl\\)")
  expect_equal(ot_anova(weight ~ C(feed), chickwts)$n.groups, 6)
  expect_error(ot_anova(deaths ~ county, sids, exposure = "births"), "offset\\(log\\(births\\)\\)")
  expect_error(ot_outliers(deaths ~ county, sids, trials = births), "births - events")
  expect_error(ot_anova(deaths ~ county, sids, alpha = 0.1), "no argument alpha")
})

test_that("the citation gives the paper", {
  expect_match(format(citation("otstats"), "text")[1], "Akritas.*2010")
})

test_that("a list holds one sample a group", {
  result <- ot_anova(split(rows$y, rows$g))
  expect_equal(result$fvalue, f_of(y ~ g))
  expect_equal(result$groups, ot_anova(y ~ g, rows)$groups)
  expect_error(ot_anova(rows), "pass a formula")
})

test_that("an adjusted mean is the prediction at the covariate's average", {
  at <- data.frame(g = c("a", "b", "c"), x = mean(rows$x))
  expected <- unname(predict(lm(y ~ g + x, rows), at))
  expect_equal(ot_anova(y ~ g + x, rows)$groups$adjusted_mean, expected)
})
