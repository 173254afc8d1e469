\name{order_constants}
\alias{order_constants}
\title{Centring and Scaling Constants of the Top-k Sum}
\description{
The constants \eqn{n\mu} and \eqn{n\sigma^2} of Kim and Akritas (2010), in time proportional to \code{k}.
}
\usage{order_constants(n, k, null = NULL)}
\arguments{
\item{n, k}{the number of values, and how many of the largest are summed.}
\item{null}{the values' distribution, as in \code{\link{ot_test}}. The default is chi-square 1.}
}
\value{A list with \code{mean} and \code{variance}.}
\examples{
order_constants(500, 15)
order_constants(500, 15, null = "exp")
}
