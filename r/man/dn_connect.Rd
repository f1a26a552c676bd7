\name{dn_connect}
\alias{dn_connect}
\title{Name the Standing Sites to Ask}
\description{
Describes a network of standing sites, which you can then give to any study as its \code{data}. No connection is
made until a study runs or a plan is submitted.
}
\usage{
dn_connect(network, key, listen = "127.0.0.1:7700", wait = 300, ...)
}
\arguments{
  \item{network}{The path of the network file that all parties share.}
  \item{key}{The path of your own key, from \command{dnewton keys}.}
  \item{listen}{The address on this machine that the sites dial.}
  \item{wait}{How many seconds to wait for all sites.}
  \item{...}{Scenario keys for every study, such as \code{masked = TRUE}. A study can override them.}
}
\value{
An object of class \code{dn_sites}.
}
\seealso{
\code{\link{dn_plan}}, and \code{\link{dn_rehearse}} for sites on your own machine.
}
\examples{
\dontrun{
sites <- dn_connect("network.toml", key = "ann.pem", listen = "0.0.0.0:7700", masked = TRUE)
dn_glm(died ~ arm + age, binomial, sites)
}
}
