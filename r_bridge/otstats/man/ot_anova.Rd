\name{ot_anova}
\alias{ot_anova}
\title{Order-Threshold One-Way Analysis of Variance}
\description{
Tests for group effects by the sum of the \code{k} largest squared standardised effects, with the
F test beside it. It gains most when there are many groups and few of them differ.
}
\usage{
ot_anova(formula, data, subset, na.action, k = "storey", method = "auto",
         use_var = "auto", scores = NULL, missing = "drop",
         n_resamples = NULL, rng = 0)
}
\arguments{
\item{formula}{\code{y ~ group}, or \code{y ~ a:b} for cells. Numeric codes need \code{factor()}.}
\item{data, subset, na.action}{as in \code{\link[stats]{model.frame}}.}
\item{k, rng}{as in \code{\link{ot_test}}.}
\item{method}{each named method assumes equal variances. \code{"exact"} also assumes normal errors,
  and \code{"permutation"} only that all errors share one law. \code{"asymptotic"},
  \code{"chi2"} and \code{"published"} are large-sample approximations.}
\item{use_var}{\code{"auto"} takes the exact test if the residuals look normal and equally spread,
  and otherwise a robust test by sign flips, which lets each group have its own spread and shape.
  \code{"equal"} picks \code{"exact"} or \code{"permutation"}. \code{"unequal"} always takes the
  robust test, whatever \code{method} is, and reports Welch's F.}
\item{scores}{\code{"normal"} replaces the response by the normal scores of its ranks.}
\item{missing}{\code{"raise"} is the same as \code{na.action = na.fail}.}
\item{n_resamples}{the number of sign flips or permutations. By default 9999, or 1999 for large data, and the
  run stops early once the p-value is clearly large.}
}
\value{
The result of \code{\link{ot_test}}, and also \code{fvalue}, \code{f.p.value}, \code{nobs},
\code{n.dropped}, \code{n.groups}, \code{df.residual}, \code{reason} (why the method was used) and
the data frame \code{groups}. It has \code{summary} and \code{anova} methods too.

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
}
