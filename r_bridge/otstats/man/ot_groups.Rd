\name{ot_groups}
\alias{ot_groups}
\alias{coef.ot_anova}
\alias{confint.ot_anova}
\alias{summary.ot_anova}
\alias{plot_funnel}
\alias{plot_caterpillar}
\alias{funnel_limits}
\title{Which Groups Differ, and by How Much}
\description{
Effects, intervals and figures for a result of \code{\link{ot_anova}} or \code{\link{ot_outliers}}.
}
\usage{
\method{coef}{ot_anova}(object, which = "groups", complete = TRUE, \dots)
\method{confint}{ot_anova}(object, parm, level = 0.95, simultaneous = FALSE,
        which = "groups", \dots)
\method{summary}{ot_anova}(object, n_groups = 5, \dots)
plot_funnel(x, alpha = 0.05, simultaneous = TRUE, n_labels = 10, \dots,
            mark = "fwer", highlight = NULL, log = NULL)
plot_caterpillar(x, alpha = 0.05, simultaneous = FALSE, n_labels = 10, \dots,
                 mark = "fwer", highlight = NULL, log = NULL, n_groups = NULL)
funnel_limits(x, alpha = 0.05, simultaneous = TRUE)
}
\arguments{
\item{object, x}{the result for one term.}
\item{which}{\code{"groups"} for their effects, or \code{"covariates"} for the numeric terms' slopes.}
\item{complete}{whether to keep the coefficients that are \code{NA}.}
\item{parm}{the names or positions of some groups or covariates. The default is all.}
\item{level}{the confidence level.}
\item{simultaneous}{whether the intervals or limits hold for all the groups together.}
\item{n_groups, n_labels}{how many of the leading groups to list or name. A caterpillar lists up to
  40 groups by name down its side; with \code{n_groups} it draws and lists only so many.}
\item{alpha}{the level of the marks and the limits. A funnel takes several, and marks at the first:
  \code{alpha = c(0.05, 0.002), simultaneous = FALSE} gives the customary 95\% and 99.8\% limits.}
\item{mark}{\code{"fwer"} or \code{"fdr"}: the error rate by which groups are marked.}
\item{highlight}{groups to ring and name, whether or not they are marked.}
\item{log}{\code{TRUE} or \code{"y"} puts the ratios of counts on a log axis. \code{"x"} is for the
  groups' sizes.}
\item{\dots}{for the figures, arguments for the frame, such as \code{main} or \code{ylim}, and
  \code{col}, \code{pch} and \code{cex} for the unmarked points. Any other argument is refused.}
}
\details{
The result's data frame \code{groups} has a row for each group.
\describe{
\item{\code{n}, \code{mean}}{Its rows, and their unadjusted mean.}
\item{\code{adjusted_mean}}{Its mean at the other terms' average, as from \pkg{emmeans} with proportional
  weights. It is left out for counts, and where the model gives no one such mean.}
\item{\code{effect}, \code{se}}{Its difference from the size-weighted mean of the groups, or from
  the control, the target or \code{mu}, in the model that has the term. They are \code{NA} if the design cannot identify it.}
\item{\code{pvalue}, \code{p_fwer}, \code{p_fdr}}{The effect's p-value, and that adjusted for the family-wise error rate and the false
  discovery rate.}
\item{\code{z}, \code{selected}}{The score that the global test sums, and whether it is among the
  \code{k} largest. Do not name groups by these.}
}
For counts, \code{effect} is the ratio of \code{observed} to \code{expected}. Intervals rest on the
same assumptions as the test that ran.
}
\value{
A named vector, a matrix of intervals, and a summary to print. The figures return \code{x} invisibly.
\code{funnel_limits} gives a data frame of each group's size, effect and limits.
\code{as.data.frame} gives the table of groups, of all the tested terms. \code{formula},
\code{update} and \code{deviance} work as for \code{lm} or \code{glm}.
}
\section{Tidiers}{
\pkg{broom}'s \code{tidy} gives a row for each tested term. With \code{effects = "groups"} or
\code{"covariates"} it gives one for each of those, and takes \code{conf.int}, \code{conf.level} and
\code{simultaneous}; \code{adj.p.value} is \code{p_fwer}, and \code{q.value} is \code{p_fdr}.
For covariates it takes \code{exponentiate}. Where \code{at.floor} is true, the p-value is an upper bound.
\code{glance} gives one row. \code{augment} adds \code{.fitted} and \code{.resid} to the rows that
were analysed, and for one term their group's \code{.effect}, \code{.z} and \code{.p.fwer}. For counts,
those two are the fitted count, before any weights, and the deviance residual. \code{residuals} takes the
\code{type} of \code{lm} or \code{glm}, and like \code{fitted} follows \code{na.exclude}.
}
\examples{
fit <- ot_anova(weight ~ Chick + Time, ChickWeight)
head(confint(fit, simultaneous = TRUE))
coef(fit, "covariates")
plot_caterpillar(fit)
if (requireNamespace("broom")) broom::tidy(fit, effects = "groups", conf.int = TRUE)
}
