# Ordinal regression with proportional odds, in the shapes that MASS::polr has.

dn_polr <- function(formula, data, ..., subset = NULL, weights = NULL, cluster = NULL) {
  ask(new_study(
    c("dn_polr", "dn_fit"), match.call(), formula, data, list(kind = "ordinal"), list(...),
    clauses_of(environment()), parent.frame()
  ))
}

# The cutpoints are the last parameters.
is_cutpoint <- function(raw) {
  count <- if (raw$problem$kind == "ordinal") length(raw$schema$classes) - 1 else 0
  seq_along(raw$names) > length(raw$names) - count
}

read_cutpoints <- function(raw, named, covariance) {
  places <- which(is_cutpoint(raw))
  classes <- raw$schema$classes
  labels <- paste(classes[-length(classes)], classes[-1], sep = "|")
  covariance <- covariance[c(named$index, places), c(named$index, places)]
  dimnames(covariance) <- rep(list(c(named$name, labels)), 2)
  list(zeta = stats::setNames(as.double(raw$x[places]), labels), lev = classes, joint_covariance = covariance)
}

vcov.dn_polr <- function(object, ...) {
  object$joint_covariance
}

cutpoint_table <- function(fit) {
  if (!is.null(fit$zeta)) {
    errors <- utils::tail(sqrt(diag(vcov(fit))), length(fit$zeta))
    data.frame(term = names(fit$zeta), estimate = fit$zeta, std.error = errors, row.names = NULL)
  }
}

predict.dn_polr <- function(object, newdata, type = "class", ...) {
  if (one_of(type, c("class", "probs", "link"), "type") == "link") {
    return(predict.dn_fit(object, newdata, "link", ...))
  }
  if (...length() > 0) {
    refuse("standard errors and intervals need `type = \"link\"`")
  }
  linear <- predict.dn_fit(object, newdata, "link")
  below <- stats::plogis(outer(-linear, c(-Inf, object$zeta, Inf), "+"))
  dim(below) <- c(length(linear), length(object$zeta) + 2)
  chances <- below[, -1, drop = FALSE] - below[, -ncol(below), drop = FALSE]
  dimnames(chances) <- list(names(linear), object$lev)
  if (type == "probs") chances else factor(object$lev[max.col(chances, "first")], object$lev)
}
