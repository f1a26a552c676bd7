\name{dn_survfit}
\alias{dn_survfit}
\alias{dn_cuminc}
\alias{plot.dn_curves}
\title{Survival and Cumulative Incidence Across Sites}
\description{
\code{dn_survfit} gives the Kaplan-Meier curves of \code{survfit} and the log-rank test of \code{survdiff}, on
rounded times. \code{dn_cuminc} gives the cumulative incidence of each of several competing causes.
}
\usage{
dn_survfit(formula, data, time_step, ..., subset = NULL)
dn_cuminc(formula, data, time_step, ..., subset = NULL)

\method{plot}{dn_curves}(x, conf.int = FALSE, col = NULL,
     legend = if (inherits(x, "dn_cuminc")) "topleft" else "bottomleft", ...)
}
\arguments{
  \item{formula}{A formula such as \code{Surv(days, died) ~ arm}, or with \code{~ 1} for one curve. For
    \code{dn_cuminc}, the status gives the cause. It is 0 for the censored, or the first level of a factor.}
  \item{data, subset}{As for \code{\link{dn_glm}}.}
  \item{time_step}{Times are rounded up to its multiples.}
  \item{...}{Scenario keys, as for \code{\link{dn_glm}}. For \code{plot}, graphical parameters.}
  \item{x}{The curves.}
  \item{conf.int}{Whether to draw the 95\% intervals.}
  \item{col}{A colour for each curve.}
  \item{legend}{Where to put the legend, or \code{NULL} for none.}
}
\details{
With the key \code{times}, the table has only those times. With the key \code{propensity}, the curves are
weighted, and there is no log-rank test.

A site's policy may join neighbouring times, so that no count is small. \code{plot} then draws only the points,
since the curve between them is not known.
}
\value{
An object with the parts \code{table}, \code{medians} and \code{log_rank}. \code{summary} and \code{tidy} return
the table, which has the columns \code{strata}, \code{time}, \code{n.risk}, \code{n.event}, \code{estimate},
\code{conf.low} and \code{conf.high}. For \code{dn_cuminc} it also has \code{cause}, and there are no medians and no
test.
}
\examples{
curves <- dn_survfit(Surv(time, status) ~ sex, survival::lung, time_step = 7, nodes = 3)
plot(curves)
}
