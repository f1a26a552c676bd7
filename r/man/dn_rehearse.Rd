\name{dn_rehearse}
\alias{dn_rehearse}
\alias{dn_stop}
\alias{dn_approve}
\title{Try a Plan on Sites on Your Own Machine}
\description{
\code{dn_rehearse} splits a data frame over standing sites that listen only on this machine. Each has its own table,
key and audit, and follows a policy as a real site does. \code{dn_stop} stops them and deletes their files.

\code{dn_approve} does a steward's part, for such a site or for a real one whose folder is on this machine.
}
\usage{
dn_rehearse(data, node_column, policy = list(), ...)
dn_stop(sites)
dn_approve(folder, plan = NULL, revoke = FALSE, by = NULL)
}
\arguments{
  \item{data}{A data frame. The sites get it as files, so the order of its factors' levels is lost. Give that order
    with the key \code{levels}, as you would for real sites.}
  \item{node_column}{The name of the column that gives each row's site.}
  \item{policy}{The keys of the sites' policy, such as \code{list(masked = TRUE, min_cell = 5)}. By default all
    columns are allowed, and each study needs approval.}
  \item{...}{Scenario keys for every study, as for \code{\link{dn_connect}}.}
  \item{sites}{The value of \code{dn_rehearse}.}
  \item{folder}{A site's folder of studies.}
  \item{plan}{The name of a plan, or the id of a study. Without it, \code{dn_approve} shows what waits.}
  \item{revoke}{Whether to take an approval back.}
  \item{by}{The steward's name, for the audit. The default is your login.}
}
\value{
\code{dn_rehearse} returns sites as \code{\link{dn_connect}} does. Their part \code{folders} has each site's folder
of studies. \code{dn_approve} prints its answer, and returns those lines invisibly.
}
\seealso{
\code{\link{dn_plan}} has an example.
}
