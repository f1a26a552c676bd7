\name{dn_describe}
\alias{dn_describe}
\title{The First Table of a Paper, Across Sites}
\description{
Gives the count, mean, standard deviation and quartiles of each number, and the counts and shares of each category.
}
\usage{
dn_describe(formula, data, ..., subset = NULL)
}
\arguments{
  \item{formula}{\code{~ age + stage} for one column, or \code{arm ~ age + stage} for a column for each arm. Write
    \code{factor(x)} for a column of codes.}
  \item{data, ..., subset}{As for \code{\link{dn_glm}}.}
}
\details{
With the key \code{propensity}, the means and shares are weighted, and there are no quartiles.
}
\value{
An object that prints as a table, in which a figure that a policy hides is a dash. The column \code{smd} holds the
largest standardised difference of any group from the first. \code{format} returns that table as a matrix of texts,
\code{summary} and \code{tidy} return its figures as a data frame, and \code{plot} draws the differences.
The part \code{totals} has the same figures for all groups together.
}
\examples{
dn_describe(case ~ age + education, infert, nodes = 3)
}
