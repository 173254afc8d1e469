test_that("the F columns are those of lm and oneway.test", {
  fit <- ot_anova(weight ~ feed, chickwts, k = 6, method = "exact")
  expected <- anova(lm(weight ~ feed, chickwts))
  expect_equal(unname(as.matrix(anova(fit))[, 1:5]), unname(as.matrix(expected)))
  expect_equal(unname(fit$statistic), 5 * fit$fvalue)
  expect_equal(fit$log.p.value, log(expected[1, 5]))
  welch <- ot_anova(weight ~ feed, chickwts, use_var = "unequal", method = "chi2")
  expect_equal(log(welch$f.p.value), log(oneway.test(weight ~ feed, chickwts)$p.value))
})

test_that("permutation agrees with enumeration, ties included", {
  data <- data.frame(y = c(1, 2, 2, 5, 6, 6), g = rep(c("a", "b"), each = 3))
  fit <- ot_anova(y ~ g, data, method = "permutation", n_resamples = 4000)
  expect_lt(abs(fit$p.value - 2 / choose(6, 3)), 4 * fit$mc.error)
})

test_that("subset and na.action work, and dropped rows are counted", {
  data <- chickwts
  data$weight[c(1, 20)] <- NA
  fit <- ot_anova(weight ~ feed, data, subset = feed != "casein", method = "chi2")
  expect_equal(c(nobs(fit), fit$n.dropped, fit$n.groups), c(57, 2, 5))
  expect_error(ot_anova(weight ~ feed, data, na.action = na.fail), "missing values")
  expect_error(ot_anova(weight ~ feed, data, missing = "raise"), "missing values")
})

test_that("the random stream is left as it was", {
  set.seed(1)
  expected <- runif(1)
  set.seed(1)
  first <- ot_anova(count ~ spray, InsectSprays, use_var = "unequal", n_resamples = 20)
  expect_identical(runif(1), expected)
  rm(".Random.seed", envir = globalenv())
  second <- ot_anova(count ~ spray, InsectSprays, use_var = "unequal", n_resamples = 20)
  expect_false(exists(".Random.seed", globalenv()))
  expect_identical(first$p.value, second$p.value)
})

test_that("the default is robust, and doubtful choices warn", {
  set.seed(2)
  data <- data.frame(g = gl(200, 6), normal = rnorm(1200), skewed = rexp(1200))
  data$spread <- rnorm(1200) * rlnorm(200, 0, 0.7)[data$g]
  method <- function(formula, ...) ot_anova(formula, data, n_resamples = 9, ...)$p.method
  expect_identical(method(normal ~ g), "robust")
  expect_identical(method(normal ~ g, use_var = "unequal"), "robust")
  expect_identical(expect_no_warning(method(spread ~ g)), "robust")
  expect_identical(method(skewed ~ g), "robust")
  expect_identical(method(skewed > 1 ~ g), "robust")
  expect_identical(method(skewed ~ g, use_var = "equal"), "permutation")
  expect_warning(method(skewed ~ g, method = "chi2"), class = "otstats_non_normality")
  expect_warning(method(spread ~ g, use_var = "equal"), class = "otstats_unequal_variance")
})

test_that("the robust test sees one far group, and a clear result needs no draws", {
  set.seed(3)
  data <- data.frame(g = gl(200, 5), y = rt(1000, 8) + rep(c(11.5, 0), c(5, 995)))
  expect_lt(ot_anova(y ~ g, data, use_var = "unequal")$p.value, 0.005)
  data <- data.frame(g = gl(20, 200), y = rexp(4000) + rep(0:1, each = 2000))
  fit <- ot_anova(y ~ g, data, n_resamples = 99)
  expect_equal(fit$n.resamples, 0)
  expect_true(fit$f.log.p.value < fit$log.p.value && fit$log.p.value < log(1e-50))
})

test_that("models without a test are refused", {
  expect_error(ot_anova(mpg ~ cyl, mtcars), "factor\\(cyl\\)")
  expect_error(ot_anova(cyl ~ factor(cyl), mtcars), "no variation")
  expect_equal(ot_anova(breaks ~ wool:tension, warpbreaks, method = "permutation")$n.groups, 6)
})

test_that("results print, plot and tidy", {
  fit <- ot_anova(weight ~ feed, chickwts, method = "permutation", n_resamples = 99)
  expect_s3_class(fit, "htest")
  expect_output(print(fit), "p-value < 0.01")
  expect_output(print(summary(fit)), "5.936e-10.*horsebean")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(fit), fit)
  skip_if_not_installed("broom")
  expect_equal(broom::tidy(fit)$p.value, 0.01)
  expect_equal(broom::glance(fit)$nobs, 71)
})
