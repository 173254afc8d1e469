sprays <- log(decrease) ~ treatment + factor(rowpos)

against_h <- function(...) {
  ot_anova(sprays, OrchardSprays, terms = "treatment", control = "H", n_resamples = 99, ...)
}

test_that("effects from a control are lm's treatment contrasts", {
  fit <- against_h(method = "exact", alternative = "less")
  model <- lm(log(decrease) ~ relevel(treatment, "H") + factor(rowpos), OrchardSprays)
  expect_equal(unname(coef(fit)), unname(coef(model)[2:8]), tolerance = 1e-8)
  expect_equal(unname(confint(fit)[, 2]), unname(confint(model, level = 0.9)[2:8, 2]))
  expect_equal(colnames(confint(fit)), c("0 %", "95 %"))
  # Dunnett's (1955) table has 2.42 for seven treatments, one side and 40 df, and 2.39 for 60.
  critical <- (confint(fit, simultaneous = TRUE)[1, 2] - coef(fit)[1]) / fit$groups$se[1]
  expect_true(critical > 2.39 && critical < 2.42)
  expect_output(print(summary(fit)), "from the control, .H. \\(n = 8.*are not below the control")
})

test_that("a control's rows stay in place, and the figures draw", {
  pdf(NULL)
  on.exit(dev.off())
  counts <- ot_anova(count ~ spray, InsectSprays, family = poisson, control = "A", n_resamples = 99)
  for (fit in list(against_h(use_var = "unequal", alternative = "less"), counts)) {
    for (draw in c(plot, plot_funnel, plot_caterpillar)) expect_identical(draw(fit), fit)
  }
  skip_if_not_installed("broom")
  rows <- broom::augment(counts)
  expect_equal(rows$.effect, unname(coef(counts)[as.character(rows$spray)]))
})

test_that("a target is tested as by a model without an intercept", {
  fit <- ot_anova(weight ~ feed, chickwts, target = 250, method = "exact", n_resamples = 99)
  model <- summary(lm(I(weight - 250) ~ 0 + feed, chickwts))
  expect_equal(fit$fvalue, unname(model$fstatistic[1]))
  expect_equal(fit$groups$z, unname(coef(model)[, "t value"]))
})

test_that("mistakes are refused, and a coding is no control", {
  expect_error(ot_anova(weight ~ feed, chickwts, control = "Casein"), "labels are .casein")
  expect_error(ot_anova(sprays, OrchardSprays, target = 1), "one term")
  expect_error(against_h(target = 1), "leave one out")
  fit <- ot_anova(weight ~ relevel(feed, "linseed"), chickwts, n_resamples = 9)
  expect_output(print(fit), "from the mean, whatever the coding")
})

test_that("one far pair is named", {
  set.seed(1)
  well <- factor(rep(1:200, 2))
  fit <- ot_anova(rnorm(400) + 10 * (well == 7) ~ well, n_resamples = 99)
  expect_lt(fit$p.value, 0.001)
  expect_equal(which(fit$groups$p_fwer <= 0.05), 7)
})

test_that("the short-tailed side is seen among many skewed groups", {
  set.seed(1)
  g <- rep(1:2000, each = 5)
  data <- data.frame(y = rexp(length(g)) - 3 * (g <= 10), g = factor(g))
  fit <- ot_anova(y ~ g, data, alternative = "less", n_resamples = 199)
  expect_lte(fit$p.value, 0.02)
  at_that_k <- ot_anova(y ~ g, data, alternative = "less", k = fit$k, n_resamples = 9)
  expect_equal(fit$statistic, at_that_k$statistic)
})
