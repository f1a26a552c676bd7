# A fitted regression, and the figures that R's generics take from it.

read_fit <- function(result) {
  raw <- result$raw
  named <- name_coefficients(result)
  count <- length(raw$names)
  whole <- matrix(as.double(raw$covariance %||% NA), count, count)
  covariance <- whole[named$index, named$index, drop = FALSE]
  dimnames(covariance) <- list(named$name, named$name)
  others <- which(is_variance(raw))
  errors <- rep_len(as.double(raw$std_err %||% NA), count)
  fit <- list(
    coefficients = stats::setNames(as.double(raw$x[named$index]), named$name),
    covariance = covariance,
    term_labels = named$term,
    df = freedom_of(raw)[named$index],
    fmi = if (is.data.frame(raw$imputation)) {
      stats::setNames(as.double(raw$imputation$fmi[match(raw$names[named$index], raw$imputation$term)]), named$name)
    },
    variance = if (length(others) > 0) {
      data.frame(term = raw$names[others], estimate = raw$x[others], std.error = errors[others])
    },
    subgroups = read_subgroups(raw),
    proportional_hazards = records(raw$proportional_hazards)
  )
  c(fit, read_validation(raw), if (any(is_cutpoint(raw))) read_cutpoints(raw, named, whole))
}

# Each parameter's degrees of freedom. A z test is a t test with infinitely many.
freedom_of <- function(raw) {
  freedom <- rep_len(as.double(raw$inference$degrees_of_freedom %||% Inf), length(raw$names))
  if (is.data.frame(raw$imputation)) {
    freedom[match(raw$imputation$term, raw$names)] <- raw$imputation$degrees_of_freedom
  }
  freedom
}

coef.dn_fit <- function(object, ...) {
  object$coefficients
}

vcov.dn_fit <- function(object, ...) {
  object$covariance
}

deviance.dn_fit <- function(object, ...) {
  object$raw$fit$deviance %||% NA_real_
}

is_quasi <- function(fit) {
  identical(fit$raw$problem[["errors"]], "dispersion") && fit$raw$problem$kind != "linear"
}

logLik.dn_fit <- function(object, ...) {
  fit <- object$raw$fit
  # The AIC also counts the parameters that have no estimate of their own, such as a linear model's variance.
  count <- if (is.null(fit$aic)) length(object$raw$x) else round(fit$aic / 2 + fit$log_likelihood)
  value <- if (is_quasi(object)) NA_real_ else fit$log_likelihood %||% NA_real_
  structure(value, df = count, nobs = nobs(object), class = "logLik")
}

# As in the survival package, this counts the events.
nobs.dn_coxph <- function(object, ...) {
  as.integer(object$raw[["events"]])
}

check_level <- function(level) {
  if (!is_number(level) || level <= 0 || level >= 1) {
    refuse("the level of confidence must be a number between 0 and 1, such as 0.95")
  }
}

confint.dn_fit <- function(object, parm, level = 0.95, ...) {
  check_level(level)
  tails <- c(1 - level, 1 + level) / 2
  reach <- stats::qt(tails[2], object$df) * sqrt(diag(object$covariance))
  bounds <- cbind(coef(object) - reach, coef(object) + reach)
  colnames(bounds) <- paste(format(100 * tails, trim = TRUE, scientific = FALSE, digits = 3), "%")
  if (missing(parm)) {
    return(bounds)
  }
  if (is.character(parm) && !all(parm %in% rownames(bounds))) {
    refuse("the fit has no coefficient ", quoted(setdiff(parm, rownames(bounds))), ". See `names(coef(fit))`")
  }
  bounds[parm, , drop = FALSE]
}

tidy.dn_fit <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  scale <- if (exponentiate) exp else identity
  errors <- sqrt(diag(x$covariance))
  statistic <- coef(x) / errors
  table <- data.frame(
    term = as.character(names(coef(x))), estimate = scale(coef(x)), std.error = errors, statistic = statistic,
    p.value = 2 * stats::pt(-abs(statistic), x$df), row.names = NULL
  )
  if (conf.int) {
    table[c("conf.low", "conf.high")] <- as.data.frame(scale(confint(x, level = conf.level)))
  }
  if (!is.null(x$fmi)) {
    table[c("df", "fmi")] <- list(x$df, unname(x$fmi))
  }
  table
}
