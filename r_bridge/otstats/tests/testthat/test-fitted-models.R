wards <- with_seed(3, data.frame(
  ward = gl(16, 12), age = rnorm(192), w = runif(192, 0.5, 2), n = sample(2:9, 192, TRUE),
  bed = gl(64, 3), y = rnorm(192), count = rpois(192, 3), events = rbinom(192, 2, 0.4)
))
wards$age[5] <- NA

test_that("a fitted model brings its rows, weights, family and offset", {
  inside <- function(rows) lm(y ~ ward + age, rows, subset = n > 2, weights = w)
  models <- list(
    inside(wards), aov(y ~ ward + age, wards, na.action = na.exclude),
    glm(count ~ ward + age, poisson, wards, offset = log(w)),
    glm(cbind(events, n - events) ~ ward + age, binomial, wards),
    glm(events / n ~ ward + age, binomial, wards, weights = n)
  )
  for (model in models) {
    for (test in c(ot_anova, ot_outliers)) {
      fit <- suppressWarnings(test(model, n_resamples = 19))
      expect_equal(deviance(fit), deviance(model))
      expect_equal(nobs(fit), nobs(model))
      expect_equal(coef(fit, "covariates"), coef(model)["age"], tolerance = 1e-6)
    }
  }
  expect_equal(ot_anova(models[[2]], cluster = bed, n_resamples = 19)$n.clusters, 64)
})

test_that("what cannot be carried over is refused by name", {
  model <- lm(y ~ ward, wards)
  expect_error(ot_anova(model, wards), "leave data out")
  expect_error(ot_anova(lm(cbind(y, w) ~ ward, wards)), "class mlm")
  expect_error(ot_anova(aov(y ~ ward + Error(bed), wards)), "class aovlist")
  expect_error(ot_anova(glm(count ~ ward, quasipoisson, wards)), "family quasipoisson")
  expect_error(ot_anova(glm(events > 0 ~ ward, binomial("probit"), wards)), "link is probit")
  expect_error(ot_anova(lm(y ~ ward, wards, offset = w)), "offset")
})

test_that("a fit keeps its own rows when its data changes", {
  d <- as.data.frame(ChickWeight)
  fit <- lm(weight ~ Diet + Time, d)
  bare <- lm(weight ~ Diet + Time, d, model = FALSE)
  se <- function(...) ot_anova(..., n_resamples = 19)$covariates$se
  expected <- se(weight ~ Diet + Time, d, cluster = Chick)
  expect_equal(se(bare, cluster = Chick), expected)
  d <- d[order(d$weight), ]
  expect_equal(se(fit, cluster = Chick), expected)
  expect_error(se(fit, cluster = d$Chick), "cannot be matched")
  d <- subset(d, Time <= 4)
  expect_error(se(fit, cluster = Chick), "cannot be matched")
  expect_error(se(bare), "model = TRUE")
  expect_equal(nobs(ot_anova(fit, cluster = ChickWeight$Chick, n_resamples = 19)), 578)
  rm(d)
  expect_equal(ot_anova(fit, n_resamples = 19)$fvalue, drop1(fit, test = "F")["Diet", "F value"])
})

test_that("fits from a loop or from lapply are each their own", {
  sites <- split(wards, rep(1:2, 96))
  fits <- list()
  for (d in sites) fits <- c(fits, list(lm(y ~ ward, d)))
  f <- function(...) ot_anova(..., n_resamples = 19)$fvalue
  expect_equal(f(fits[[1]], scores = "normal"), f(y ~ ward, sites[[1]], scores = "normal"))
  expect_error(f(fits[[1]], cluster = bed), "cannot be matched")
  for (fit in lapply(sites, lm, formula = y ~ ward)) expect_equal(f(fit), anova(fit)$F[1])
  both <- glm(count ~ ward + offset(log(w)), poisson, wards, offset = log(n))
  expect_equal(f(both), anova(both)$Deviance[2])
})

test_that("the rows that a fit dropped are counted, and so are those without a cluster", {
  wards$bed[9] <- NA
  fit <- lm(y ~ ward + age, wards, na.action = na.exclude)
  result <- ot_anova(fit, cluster = bed, n_resamples = 19)
  expect_equal(unname(which(is.na(residuals(result)))), c(5, 9))
  expect_equal(update(result)$n.dropped, 2)
})

test_that("update, formula, deviance and as.data.frame work", {
  fit <- ot_anova(y ~ ward + age, wards, k = 16, n_resamples = 19)
  expect_equal(formula(fit), y ~ ward + age)
  several <- update(fit, . ~ . - age + factor(n), k = 2)
  expect_equal(deviance(several), deviance(lm(y ~ ward + factor(n), wards)))
  table <- as.data.frame(several)
  expect_equal(c(table(table$term)), c(`factor(n)` = 8, ward = 16))
  expect_equal(data.frame(fit)[c("group", "effect")], data.frame(
    group = levels(wards$ward), effect = unname(coef(fit))
  ))
  expect_equal(as.data.frame(ot_test(c(a = 1, b = -3)))$label, c("a", "b"))
  expect_error(predict(fit), "fit the same formula with lm")
  expect_error(TukeyHSD(several), "set control")
})

test_that("figures take a log axis, highlights and several limits, and restore the margins", {
  pdf(NULL)
  on.exit(dev.off())
  margins <- par("mar")
  fit <- ot_anova(count ~ bed + offset(log(w)), wards, family = poisson, n_resamples = 19)
  plot_funnel(fit, c(0.05, 0.002), FALSE, log = TRUE, highlight = "7", mark = "fdr")
  expect_true(par("ylog"))
  plot_caterpillar(fit, log = TRUE, n_groups = 5)
  expect_true(par("xlog") && par("usr")[4] < 7)
  expect_equal(par("mar"), margins)
  expect_error(plot_funnel(fit, highlight = "none"), "not a group")
  expect_equal(in_words("factor(`my site`):C(year)"), "my site x year")
})
