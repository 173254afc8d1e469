\name{ot_anova}
\alias{ot_anova}
\alias{ot_anova_from_stats}
\title{Order-Threshold Analysis of Variance}
\description{
Tests for group effects by the sum of the \code{k} largest squared standardised effects, with the
F test beside it. It gains most when there are many groups and few of them differ.
}
\usage{
ot_anova(formula, data, subset, na.action, k = NULL, method = "auto",
         use_var = "auto", scores = NULL, missing = "drop",
         n_resamples = NULL, rng = 0, weights, family = "gaussian",
         typ = 2, terms = NULL, cluster = NULL, control = NULL, target = NULL,
         alternative = "two.sided", \dots)

ot_anova_from_stats(n, mean, var, skew = NULL, kurtosis = NULL,
                    labels = names(mean), k = NULL, method = "auto",
                    use_var = "auto", n_resamples = NULL, rng = 0,
                    control = NULL, target = NULL, alternative = "two.sided")
}
\arguments{
\item{formula}{such as \code{y ~ group} or \code{y ~ a * b + age}. Numeric codes need
  \code{factor()}. Counts are written as for \code{glm}: \code{cbind(events, rest) ~ group}, or
  \code{events ~ group + offset(log(time))}. Both families take an offset. A fitted \code{lm}, \code{aov}
  or \code{glm} brings its own formula, data, weights, family and offset. Without \code{data}, a list or a
  data frame holds one sample for each group.}
\item{data, subset, na.action}{as in \code{\link[stats]{model.frame}}.}
\item{k, rng}{as in \code{\link{ot_test}}. The default \code{k} is \code{"storey"} for the paper's tests,
  and otherwise \code{"adaptive"}.}
\item{method}{\code{"auto"} is a robust test, which gives each group a moderated t test and assumes
  nothing of its spread or shape. \code{"exact"} is the paper's test. Each named method assumes equal variances. \code{"exact"} also assumes normal errors,
  and \code{"permutation"} only that all errors share one distribution. \code{"asymptotic"},
  \code{"chi2"} and \code{"published"} are large-sample approximations.}
\item{use_var}{\code{"auto"} leaves the choice to \code{method}.
  \code{"equal"} picks \code{"exact"} or \code{"permutation"}. \code{"unequal"} always takes the
  robust test, whatever \code{method} is, and reports Welch's F. For counts, \code{"auto"} takes the
  robust test where the rows of a group may be overdispersed, and \code{"equal"} relies on the
  family's variance.}
\item{scores}{\code{"normal"} replaces the response by the normal scores of its ranks.}
\item{missing}{\code{"raise"} is the same as \code{na.action = na.fail}.}
\item{n_resamples}{the number of sign flips, permutations or simulations, where the test needs any.
  By default 9999, or 1999 for large data, and the
  run stops early once the p-value is clearly large.}
\item{weights}{as in \code{lm}: a row's variance is inversely proportional to its weight. For counts, as
  in \code{glm}: the number of identical rows, or the denominator of a proportion or a rate. Rows of
  weight 0 are dropped and counted.}
\item{family}{\code{gaussian}, \code{binomial} or \code{poisson}, or its name. For the last two the
  likelihood-ratio test stands in for F. Of a response with two values, the later is the event:
  the last level of a factor, and otherwise the yes of a plain yes and no.}
\item{typ}{the type of sums of squares: 1, 2 or 3. Type 3 always uses sum contrasts.}
\item{terms}{the labels of the categorical terms to test. The default is all of them.}
\item{cluster}{a column, written as \code{child}, \code{"child"} or \code{~ child}, or a label for each
  row. Rows that share a label may be dependent in any way. Clusters may lie within the groups or cross
  them. All results but the classical test allow for them.}
\item{control}{the label of a group, or those of several to pool, from which the others' effects are
  measured. The table of groups has a row for each of the others. With several factors, a number
  needs \code{terms}.}
\item{target}{in a one-way model, the mean, rate or probability that every group should have. Effects are
  measured from it, and the classical test is against it too.}
\item{alternative}{\code{"two.sided"}, \code{"greater"} or \code{"less"}. With one side, the groups'
  p-values and intervals are one-sided too, but not the classical test.}
\item{\dots}{refused, with advice for the Python package's \code{exposure} and \code{trials}.}
\item{n, mean, var}{each group's row count, mean and sample variance.}
\item{skew, kurtosis}{each group's bias-corrected skewness and excess kurtosis. Without them the
  test assumes normal errors.}
\item{labels}{the groups' names.}
}
\value{
The result of \code{\link{ot_test}}, and also \code{fvalue}, \code{f.p.value}, \code{nobs},
\code{n.dropped}, \code{n.groups}, \code{n.clusters}, \code{df.residual}, \code{reason} (why the method was used),
\code{eta.squared} and \code{omega.squared}, which are partial beside other terms. The data frame
\code{groups} and the methods are described in \code{\link{ot_groups}}.

If several terms are tested, the result has an \code{anova} table, and each term's own result is in
its list \code{terms}.

Warnings of class \code{"otstats_unequal_variance"} and \code{"otstats_non_normality"} say when
the data contradict a \code{method} or \code{use_var} that was asked for.
}
\references{
Kim, M. H. and Akritas, M. G. (2010). Order thresholding. \emph{Annals of Statistics} 38(4),
2314--2350. The paper covers balanced designs with normal errors; the rest is an extension.
}
\examples{
fit <- ot_anova(weight ~ feed, chickwts)
summary(fit)
anova(fit)
plot(fit)
ot_anova(weight ~ feed, chickwts, subset = feed != "horsebean", k = 1)

fit <- ot_anova(breaks ~ wool * tension, warpbreaks, n_resamples = 199)
anova(fit)
fit$terms$tension

ot_anova(log(decrease) ~ treatment + factor(rowpos), OrchardSprays, terms = "treatment",
         control = "H", alternative = "less", n_resamples = 199)

ot_anova(weight ~ Diet + Time, ChickWeight, cluster = Chick, n_resamples = 199)

ot_anova(cbind(ncases, ncontrols) ~ agegp + tobgp, esoph, family = binomial,
         terms = "agegp", n_resamples = 199)

with(chickwts, ot_anova_from_stats(table(feed), tapply(weight, feed, mean),
                                   tapply(weight, feed, var), k = 6))
}
