set.seed(4)
rows <- data.frame(a = gl(12, 1, 300), b = gl(3, 100), x = rnorm(300), w = rlnorm(300))[-(1:25), ]
rows$y <- rnorm(275) + rows$x + 2 * (rows$a == 1)
rows$n <- rpois(275, 6) + 1
rows$events <- rbinom(275, rows$n, plogis(rows$x / 2 - 1 + (rows$a == 1)))
quick <- function(...) suppressWarnings(ot_anova(..., method = "exact", n_resamples = 9))

test_that("tables of each type are those of lm", {
  formula <- y ~ a * b + x + b:x
  saved <- options(contrasts = c("contr.sum", "contr.poly"))
  on.exit(options(saved))
  model <- lm(formula, rows, weights = w)
  table <- function(typ) anova(quick(formula, rows, weights = rows$w, typ = typ, terms = "a"))
  expect_equal(table(1)$`F value`, anova(model)$`F value`)
  expect_equal(table(2)["a", "Sum Sq"], drop1(update(model, . ~ . - a:b))["a", "Sum of Sq"])
  expect_equal(table(3)$`Sum Sq`[2:6], drop1(model, . ~ .)$`Sum of Sq`[-1])
  expect_equal(table(3)$`F value`[1], summary(model)$coefficients[1, 3]^2)
})

test_that("a time stamp needs no centring", {
  data <- transform(rows, t = 1.7e9 + 1000 * x)
  expected <- anova(lm(y ~ a + b * x, data))
  expect_equal(
    anova(quick(y ~ a + b * t, data, typ = 1, terms = "a"))$`F value`, expected$`F value`
  )
})

test_that("many slopes stay sparse, and give the same table", {
  data <- data.frame(g = gl(100, 600), x = rnorm(60000), y = rnorm(60000))
  within <- sum(by(data, data$g, function(part) deviance(lm(y ~ x, part))))
  expect_equal(anova(quick(y ~ g * x, data))["Residuals", "Sum Sq"], within)
})

test_that("effects, intervals and slopes are those of lm", {
  fit <- quick(y ~ a + b + x, rows, terms = "a")
  model <- lm(y ~ 0 + a + b + x, rows)
  contrast <- diag(12) - rep(proportions(table(rows$a)), each = 12)
  effect <- c(contrast %*% coef(model)[1:12])
  se <- sqrt(diag(contrast %*% vcov(model)[1:12, 1:12] %*% t(contrast)))
  expect_equal(unname(coef(fit)), effect)
  expect_equal(unname(confint(fit, level = 0.9)[, "95 %"]), effect + qt(0.95, 260) * se)
  expect_equal(fit$groups$p_fwer, p.adjust(2 * pt(-abs(effect / se), 260), "holm"))
  expect_equal(coef(fit, "covariates"), coef(model)["x"])
  expect_lt(fit$omega.squared, fit$eta.squared)
  expect_equal(fit$eta.squared, 1 - deviance(model) / deviance(lm(y ~ b + x, rows)))
})

test_that("a weight of zero drops its row, and a negative one is refused", {
  expect_equal(
    ot_anova(y ~ a, rows, weights = pmax(w - 0.2, 0), n_resamples = 9)$n.dropped, sum(rows$w < 0.2)
  )
  expect_error(ot_anova(y ~ a, rows, weights = -w), "weights is -")
})

test_that("deviances and slopes are those of glm", {
  for (case in list(
    list(cbind(events, n - events) ~ a + x, binomial), list(events > 1 ~ a + x, binomial),
    list(events ~ a + x + offset(log(n)), poisson)
  )) {
    fit <- ot_anova(case[[1]], rows, family = case[[2]], n_resamples = 9)
    model <- glm(case[[1]], case[[2]], rows, control = list(epsilon = 1e-12))
    expect_equal(anova(fit)$Deviance, c(drop1(model, test = "LRT")$LRT[-1], deviance(model)))
    expect_equal(
      unlist(fit$covariates), summary(model)$coefficients["x", 1:2],
      tolerance = 1e-6, ignore_attr = TRUE
    )
    expect_equal(residuals(fit), unname(residuals(model)), tolerance = 1e-6)
  }
})

test_that("a count's interval is the exact one", {
  fit <- ot_anova(events ~ a + offset(log(n)), rows, family = "poisson", target = 0.2)
  exact <- with(fit$groups, poisson.test(observed[2], expected[2])$conf.int)
  expect_equal(c(confint(fit, 2)), c(exact), tolerance = 1e-7)
})

test_that("bad counts are refused", {
  expect_error(ot_anova(y ~ a, rows, family = poisson), "at least 0")
  expect_error(ot_anova(w ~ a, rows, family = poisson), "pass the events")
  expect_error(ot_anova(events ~ a, rows, family = binomial), "cbind")
  expect_error(ot_anova(x > 0 ~ a + x, rows, family = binomial), "does not converge")
  expect_error(ot_anova(x > 0 ~ a, rows, family = binomial("probit")), "link is probit")
})

test_that("several terms have a result each", {
  fit <- quick(y ~ a + b, rows)
  expect_named(fit$terms, c("a", "b"))
  expect_error(fit$p.value, "choose one")
  expect_error(confint(fit), "choose one")
  expect_output(print(summary(fit)), "y by a.*y by b")
})

test_that("summaries give the test of their rows", {
  fit <- with(
    rows, ot_anova_from_stats(table(a), tapply(y, a, mean), tapply(y, a, var), method = "exact")
  )
  expect_equal(fit$groups, quick(y ~ a, rows)$groups)
  expect_error(ot_anova_from_stats(5, c(a = 1, b = 2), c(b = 1, a = 2)), "named differently")
  expect_error(ot_anova_from_stats(5, c(a = 1, b = 2), c(1, -2)), "for group b")
})

test_that("an outlier is found, and hardly moves tau", {
  fit <- ot_outliers_from_estimates(c(2 * qnorm(ppoints(99)), 20), 0.1, n_resamples = 199)
  expect_equal(fit$tau, 2, tolerance = 0.05)
  expect_equal(which(fit$groups$p_fwer <= 0.05), 100)
  expect_warning(ot_outliers(y ~ a, rows, n_resamples = 9), class = "otstats_few_groups")
  expect_error(ot_outliers(y ~ b, rows), "too few groups")
})

test_that("tidiers follow broom's conventions", {
  skip_if_not_installed("broom")
  data <- transform(rows, x = replace(x, 3, NA))
  fit <- quick(y ~ a + x, data)
  model <- lm(y ~ a + x, data)
  expect_equal(broom::tidy(fit, "covariates", TRUE), broom::tidy(model, conf.int = TRUE)[13, ])
  expect_equal(broom::tidy(fit, "groups", TRUE)$conf.low, unname(confint(fit)[, 1]))
  expect_equal(broom::augment(fit)[1:6], broom::augment(model)[1:6], ignore_attr = TRUE)
  expect_equal(broom::augment(fit, data)$w, data$w[-3])
  several <- quick(y ~ a + b, rows)
  expect_equal(vapply(list(broom::tidy(several), broom::glance(several)), nrow, 0), 2:1)
})

test_that("labels stay inside the frame", {
  grDevices::pdf(NULL, 4, 3.5)
  on.exit(grDevices::dev.off())
  data <- transform(rows, a = factor(a, labels = paste(strrep("a long name ", 4), 1:12)))
  fit <- quick(y ~ a + x, data)
  # The same function, with a text() that checks where it writes.
  written <- 0
  checking <- new.env(parent = environment(plot_funnel))
  checking$text <- function(x, y, labels, cex) {
    ends <- graphics::grconvertX(x, to = "inches") + c(-0.5, 0.5) *
      graphics::strwidth(labels, "inches", cex)
    expect_true(all(abs(graphics::grconvertX(ends, "inches", "npc") - 0.5) <= 0.5))
    written <<- written + 1
  }
  label <- label_points
  environment(label) <- checking
  expect_identical(plot_funnel(fit), fit)
  plot_caterpillar(fit)
  label(c(1, 12), coef(fit)[1:2], levels(data$a)[1:2])
  expect_equal(written, 2)
})
